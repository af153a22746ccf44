package access

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"example.com/ssobroker/internal/web"
)

const maxReadings = 48

// isPlain reports whether a path has only one reading, letter case aside. Nearly all do.
func isPlain(path string) bool {
	for i := range len(path) {
		switch c := path[i]; {
		case c <= ' ' || c >= 0x7f || c == '%' || c == ';' || c == '\\' || c == '#':
			return false
		case c == '/' && i > 0 && (path[i-1] == '/' || path[i-1] == '.'):
			return false
		}
	}
	return !strings.HasSuffix(path, ".")
}

// readings lists what servers and frameworks might take a path for. They differ in
// which of these steps they take and in what order, so every sequence is tried.
func readings(path string) ([]string, *web.Error) {
	if _, err := url.PathUnescape(path); err != nil || strings.Contains(path, "#") {
		return nil, errURLInvalid
	}
	steps := []func(string) string{decodeAll, decodeUnreserved, backslashes, dropParameters, mergeSlashes, resolveDots, trimSegments, cutQuery, norm.NFKC.String}
	all := []string{firstReading(path)}
	for i := 0; i < len(all); i++ {
		if strings.ContainsFunc(all[i], func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return nil, errURLInvalid
		}
		for _, step := range steps {
			if next := step(all[i]); !slices.Contains(all, next) {
				if len(all) == maxReadings || len(next) > 2*MaxURLBytes {
					return nil, errAmbiguous
				}
				all = append(all, next)
			}
		}
	}
	return all, nil
}

// firstReading decodes only what a browser has to encode, and leaves the structure as it was sent.
func firstReading(path string) string {
	return decode(path, func(c byte) bool { return !isUnreserved(c) && !strings.ContainsRune(`/\%;?#`, rune(c)) })
}

func decodeAll(path string) string { return decode(path, func(byte) bool { return true }) }

func decodeUnreserved(path string) string { return decode(path, isUnreserved) }

func isUnreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '.' || c == '_' || c == '~'
}

func decode(path string, wanted func(byte) bool) string {
	if !strings.Contains(path, "%") {
		return path
	}
	out := make([]byte, 0, len(path))
	for i := 0; i < len(path); i++ {
		if path[i] == '%' && i+2 < len(path) {
			if c, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil && wanted(byte(c)) {
				out, i = append(out, byte(c)), i+2
				continue
			}
		}
		out = append(out, path[i])
	}
	return string(out)
}

func backslashes(path string) string { return strings.ReplaceAll(path, `\`, "/") }

func mergeSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

func cutQuery(path string) string {
	if end := strings.IndexAny(path, "?#"); end >= 0 {
		return path[:end]
	}
	return path
}

// dropParameters reads /a;x=1/b as servlet containers do.
func dropParameters(path string) string {
	return eachSegment(path, func(segment string) string {
		name, _, _ := strings.Cut(segment, ";")
		return name
	})
}

// trimSegments reads "/a./b " as Windows does, and as frameworks that trim do.
func trimSegments(path string) string {
	return eachSegment(path, func(segment string) string {
		if segment = strings.TrimFunc(segment, unicode.IsSpace); segment == "." || segment == ".." {
			return segment
		}
		return strings.TrimRight(segment, ". ")
	})
}

func eachSegment(path string, change func(string) string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = change(segment)
	}
	return strings.Join(segments, "/")
}

// resolveDots keeps empty segments, which path.Clean would merge first.
func resolveDots(path string) string {
	var kept []string
	for segment := range strings.SplitSeq(strings.TrimPrefix(path, "/"), "/") {
		switch segment {
		case ".":
		case "..":
			kept = kept[:max(len(kept)-1, 0)]
		default:
			kept = append(kept, segment)
		}
	}
	return "/" + strings.Join(kept, "/")
}
