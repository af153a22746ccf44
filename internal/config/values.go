package config

import (
	"cmp"
	"errors"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day         = 24 * time.Hour
	maxDuration = 3650 * day
)

// parseValue reads text as the type of like. Its errors do not quote the text,
// which a slip in indentation can make somebody's password.
func parseValue(text string, like any) (any, error) {
	switch like.(type) {
	case bool:
		return parseBool(text)
	case int:
		return parseInt(text)
	case time.Duration:
		return parseDuration(text)
	case netip.Prefix:
		return parsePrefix(text)
	}
	return text, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "1", "yes", "y", "on":
		return true, nil
	case "false", "0", "no", "n", "off":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

func parseInt(text string) (int, error) {
	number, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 32)
	if err != nil {
		return 0, errors.New("must be a whole number below two billion, in digits only")
	}
	return int(number), nil
}

var (
	durationShape = regexp.MustCompile(`^(?:(\d+(?:\.\d+)?) ?d ?)?((?:\d+(?:\.\d+)? ?(?:h|m|s|ms) ?)*)$`)
	errDuration   = errors.New("must be a time with a unit (d, h, m or s), such as 7d, 12h, 1h30m or 45s")
	errTooLong    = errors.New("must be at most 3650d")
)

func parseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	match := durationShape.FindStringSubmatch(text)
	if text == "" || match == nil {
		return 0, errDuration
	}
	days, _ := strconv.ParseFloat(cmp.Or(match[1], "0"), 64)
	rest, err := time.ParseDuration(cmp.Or(strings.ReplaceAll(match[2], " ", ""), "0"))
	if err != nil || days*float64(day)+float64(rest) > float64(maxDuration) {
		return 0, errTooLong
	}
	return time.Duration(days*float64(day)) + rest, nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil {
		prefix, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	if err != nil {
		return prefix, errors.New("must be an IP address or a range such as 10.0.0.0/8; host names are not looked up")
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix.Masked(), nil
}
