package access

import (
	"net/http"
	"slices"
	"strings"

	"example.com/ssobroker/internal/web"
)

// MaxURLBytes is the longest path and query that is judged.
const MaxURLBytes = 8 << 10

// These are 403s, as nginx turns any other refusal into a 500.
var (
	errURLInvalid = web.Refuse(http.StatusForbidden, "url_invalid", "The address of this request is missing, malformed or longer than 8 KiB.")
	errNoApp      = web.Refuse(http.StatusForbidden, "app_unknown", "This address belongs to no registered app. Its scheme, host, port and path must match an app's url.")
	errAmbiguous  = web.Refuse(http.StatusForbidden, "path_ambiguous", "This path can be read in several ways, and different rules apply to them.")
	errNoMethod   = web.Refuse(http.StatusForbidden, "method_unknown", "A rule for this path depends on the method, and the proxy did not say which it was.")
)

// URL is an absolute URL in the pieces that proxies give it in. Nothing in it is decoded.
type URL struct {
	Scheme, Host string
	// URI is the path and the query.
	URI string
}

// SplitURL cuts up an absolute URL. What is not one comes back as a URL that no app has.
func SplitURL(raw string) URL {
	scheme, rest, _ := strings.Cut(raw, "://")
	end := strings.IndexAny(rest, "/?#")
	switch {
	case end < 0:
		return URL{scheme, rest, "/"}
	case rest[end] != '/':
		return URL{scheme, rest[:end], "/" + rest[end:]}
	}
	return URL{scheme, rest[:end], rest[end:]}
}

// String is where a browser would ask for the URL.
func (u URL) String() string { return u.httpScheme() + "://" + u.Host + u.URI }

func (u URL) httpScheme() string {
	switch scheme := strings.ToLower(u.Scheme); scheme {
	case "http", "ws":
		return "http"
	case "https", "wss":
		return "https"
	}
	return ""
}

// Locate finds the app and the rule for a request. It refuses unless every way in which
// the app might read the path leads to the same ones. The Target holds what is known even then.
func (a *Apps) Locate(method string, u URL) (Target, *web.Error) {
	path, _, _ := strings.Cut(u.URI, "?")
	target, scheme := Target{Method: method, Path: path}, u.httpScheme()
	if scheme == "" || u.Host == "" || len(u.URI) > MaxURLBytes || !strings.HasPrefix(path, "/") {
		return target, errURLInvalid
	}
	candidates := a.onHost(scheme, u.Host)
	if isPlain(path) {
		var refusal *web.Error
		target.App, target.Rule, refusal = match(candidates, scheme, method, path)
		return target, refusal
	}
	all, refusal := readings(path)
	if refusal != nil {
		return target, refusal
	}
	if target.App, target.Rule, refusal = match(candidates, scheme, method, all[0]); refusal != nil {
		return target, refusal
	}
	for _, reading := range all[1:] {
		if app, rule, refusal := match(candidates, scheme, method, reading); refusal != nil || app != target.App || rule != target.Rule {
			return target, errAmbiguous
		}
	}
	return target, nil
}

// Owner returns the app, or the console, that a URL lies in however it is read; otherwise nil.
func (a *Apps) Owner(u URL) *App {
	path, _, _ := strings.Cut(u.URI, "#")
	path, _, _ = strings.Cut(path, "?")
	all, refusal := readings(path)
	if refusal != nil {
		return nil
	}
	scheme := strings.ToLower(u.Scheme)
	candidates := a.onHost(scheme, u.Host)
	if scheme+"://"+normalHost(scheme, u.Host) == a.Console.Origin {
		candidates = append(slices.Clone(candidates), a.Console)
		slices.SortStableFunc(candidates, innermostFirst)
	}
	owner, _, _ := matchApp(candidates, scheme, all[0])
	for _, reading := range all {
		if app, _, refusal := matchApp(candidates, scheme, reading); refusal != nil || app != owner {
			return nil
		}
	}
	return owner
}

// match takes the first app and rule that fit in any letter case. If they do not
// also fit exactly, an app that ignores case would read the path otherwise than we do.
func match(candidates []*App, scheme, method, path string) (*App, *Rule, *web.Error) {
	app, below, refusal := matchApp(candidates, scheme, path)
	if refusal != nil {
		return app, nil, refusal
	}
	for i := range app.rules {
		rule := &app.rules[i]
		_, fits, exactly := cutSegments(below, strings.TrimSuffix(rule.Path, "/"))
		switch {
		case !fits:
		case method == "" && len(rule.Methods) > 0:
			return app, nil, errNoMethod
		case !rule.covers(method):
		case !exactly:
			return app, nil, errAmbiguous
		default:
			return app, rule, nil
		}
	}
	return app, nil, nil
}

func matchApp(candidates []*App, scheme, path string) (app *App, below string, refusal *web.Error) {
	for _, app := range candidates {
		if below, fits, exactly := cutSegments(path, app.base); fits && app.scheme == scheme {
			if !exactly {
				return app, "", errAmbiguous
			}
			return app, below, nil
		}
	}
	return nil, "", errNoApp
}

// covers counts HEAD as GET, because servers answer it with the same code.
func (r *Rule) covers(method string) bool {
	for _, listed := range r.Methods {
		if strings.EqualFold(listed, method) || listed == http.MethodGet && strings.EqualFold(method, http.MethodHead) {
			return true
		}
	}
	return len(r.Methods) == 0
}

// cutSegments takes prefix off path, by whole segments.
func cutSegments(path, prefix string) (rest string, fits, exactly bool) {
	exactly = true
	for prefix != "" {
		var want, got string
		want, prefix = firstSegment(prefix)
		got, path = firstSegment(path)
		if want != got {
			if exactly = false; !strings.EqualFold(want, got) {
				return "", false, false
			}
		}
	}
	return path, true, exactly
}

// firstSegment keeps the leading slash on both parts.
func firstSegment(path string) (segment, rest string) {
	if path != "" {
		if end := strings.IndexByte(path[1:], '/'); end >= 0 {
			return path[:end+1], path[end+1:]
		}
	}
	return path, ""
}
