package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const maxFaults = 100

// Fault is one thing wrong with the settings. It never holds a secret.
type Fault struct {
	File    string // empty for the environment
	Line    int    // 0 when there is none
	Setting string // a path such as apps[0].url, or the variable that set it
	Message string // what is wrong, then the likely fix
}

func (f Fault) String() string {
	place := f.File
	if f.Line > 0 {
		place += ":" + strconv.Itoa(f.Line)
	}
	return strings.Join(slices.DeleteFunc([]string{place, f.Setting, f.Message}, func(s string) bool { return s == "" }), ": ")
}

// Error lists the faults in the order of their files and lines, one to a line.
type Error struct {
	Faults []Fault
	// More counts the faults past the hundredth.
	More int
}

func (e *Error) Error() string {
	lines := make([]string, len(e.Faults))
	for i, fault := range e.Faults {
		lines[i] = fault.String()
	}
	if e.More > 0 {
		lines = append(lines, fmt.Sprintf("and %d more faults", e.More))
	}
	return strings.Join(lines, "\n")
}

// origin is where a value was written.
type origin struct {
	file     string
	line     int
	variable string
}

func (o origin) describe(path, format string, args ...any) Fault {
	return Fault{File: o.file, Line: o.line, Setting: cmp.Or(o.variable, path), Message: fmt.Sprintf(format, args...)}
}

type report struct {
	origins map[string]origin // by the path of each setting that was given
	blank   map[string]origin // keys that were written with no value
	// failed holds the paths with a fault. One is enough: the rest would follow from it.
	failed   map[string]bool
	faults   []Fault
	warnings []string
}

func (r *report) isSet(path string) bool {
	_, ok := r.origins[path]
	return ok
}

// isWritten is isSet, but also true for a key with no value.
func (r *report) isWritten(path string) bool {
	_, blank := r.blank[path]
	return blank || r.isSet(path)
}

// originOf falls back on the nearest enclosing block, which is where a missing setting belongs.
func (r *report) originOf(path string) origin {
	for ; path != ""; path = parent(path) {
		if at, ok := r.origins[path]; ok {
			return at
		}
		if at, ok := r.blank[path]; ok {
			return at
		}
	}
	return origin{}
}

func (r *report) fault(path, format string, args ...any) {
	for enclosing := path; enclosing != ""; enclosing = parent(enclosing) {
		if r.failed[enclosing] {
			return
		}
	}
	r.faultAt(r.originOf(path), path, format, args...)
}

func (r *report) faultAt(at origin, path, format string, args ...any) {
	r.failed[path] = true
	r.faults = append(r.faults, at.describe(path, format, args...))
}

func (r *report) warn(path, format string, args ...any) {
	r.warnAt(r.originOf(path), path, format, args...)
}

func (r *report) warnAt(at origin, path, format string, args ...any) {
	r.warnings = append(r.warnings, at.describe(path, format, args...).String())
}

func (r *report) err() error {
	if len(r.faults) == 0 {
		return nil
	}
	slices.SortStableFunc(r.faults, func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
	shown := min(len(r.faults), maxFaults)
	return &Error{Faults: r.faults[:shown], More: len(r.faults) - shown}
}

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

func item(path string, i int) string { return path + "[" + strconv.Itoa(i) + "]" }

func parent(path string) string { return path[:max(0, strings.LastIndexAny(path, ".["))] }

// suggest returns "did you mean …?" for the closest known word, or else otherwise.
func suggest(word string, known []string, otherwise string) string {
	const longestWord = 80
	best, bestDistance := "", min(3, 1+len(word)/4)+1
	if len(word) > longestWord {
		return otherwise
	}
	for _, candidate := range known {
		if d := editDistance(strings.ToLower(word), strings.ToLower(candidate)); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	if best == "" {
		return otherwise
	}
	return "did you mean " + best + "?"
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
