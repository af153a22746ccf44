package pages

import (
	"fmt"
	"html/template"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

func (p *Renderer) functions() template.FuncMap {
	return template.FuncMap{
		// Links are absolute, as a proxy may show an error page at an app's address.
		"url":      p.site.Link,
		"path":     func(route string) string { return p.site.Prefix + route },
		"asset":    p.assetURL,
		"version":  func(name string) string { return p.assets[name].version },
		"join":     strings.Join,
		"has":      slices.Contains[[]string],
		"time":     func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") },
		"relative": func(t time.Time) string { return relative(time.Until(t)) },
		"count":    Count,
		"sentence": sentence,
		"initial":  initial,
	}
}

// Count words a number of things, as in "1,200 accounts".
func Count(n int, noun string) string {
	digits := strconv.Itoa(n)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	if n != 1 {
		noun += "s"
	}
	return digits + " " + noun
}

// relative words how far ahead a time is, or how far behind.
func relative(ahead time.Duration) string {
	const day = 24 * time.Hour
	span, unit, name := ahead.Abs(), day, "day"
	switch {
	case span < time.Minute && ahead > 0:
		return "in under a minute"
	case span < time.Minute:
		return "just now"
	case span.Round(time.Minute) < time.Hour:
		unit, name = time.Minute, "minute"
	case span < 2*day:
		unit, name = time.Hour, "hour"
	}
	text := Count(int(span.Round(unit)/unit), name)
	if ahead > 0 {
		return "in " + text
	}
	return text + " ago"
}

// sentence gives an error's text a capital and a full stop.
func sentence(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	return fmt.Sprintf("%c%s.", unicode.ToUpper(first), strings.TrimSuffix(text[size:], "."))
}

// initial is the first letter or digit of a name.
func initial(name string) string {
	for _, c := range name {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return string(unicode.ToUpper(c))
		}
	}
	return "·"
}
