package web

import (
	"iter"
	"net/http"
	"net/textproto"
	"strings"
	"time"
)

// Cookie describes one of our cookies. All are HttpOnly and cover the whole host.
type Cookie struct {
	Name     string
	Domain   string
	Secure   bool
	SameSite http.SameSite
}

// HostCookie takes the __Host- prefix where it can, so that a sibling domain cannot plant it.
func HostCookie(name string, secure bool) Cookie {
	if secure {
		name = "__Host-" + name
	}
	return Cookie{Name: name, Secure: secure, SameSite: http.SameSiteLaxMode}
}

// IsOurs reports whether a cookie's name is one that the broker gives.
func IsOurs(name string) bool {
	return strings.HasPrefix(strings.TrimPrefix(name, "__Host-"), "broker_")
}

// Set sends the cookie. With a zero life it ends with the browser.
func (c Cookie) Set(w http.ResponseWriter, value string, life time.Duration) {
	c.write(w, value, int(life/time.Second))
}

// Clear tells the browser to drop the cookie.
func (c Cookie) Clear(w http.ResponseWriter) { c.write(w, "", -1) }

func (c Cookie) write(w http.ResponseWriter, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: c.Name, Value: value, Domain: c.Domain, Path: "/", MaxAge: maxAge,
		Secure: c.Secure, HttpOnly: true, SameSite: c.SameSite,
	})
}

// Value returns the first value that the request has for the cookie, or "".
func (c Cookie) Value(r *http.Request) string {
	for name, value := range Cookies(r.Header) {
		if name == c.Name {
			return value
		}
	}
	return ""
}

// Cookies walks the Cookie headers once. Unlike Request.Cookies it allocates
// nothing, and another application's odd cookie cannot hide ours.
func Cookies(header http.Header) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, line := range header["Cookie"] {
			for line != "" {
				var pair string
				pair, line, _ = strings.Cut(line, ";")
				name, value, _ := strings.Cut(pair, "=")
				if !yield(trimSpaces(name), trimSpaces(value)) {
					return
				}
			}
		}
	}
}

// trimSpaces leaves Unicode spaces alone: with those, a name could pass for a __Host- one.
func trimSpaces(s string) string { return textproto.TrimString(s) }
