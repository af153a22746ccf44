package main

import (
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"net/http"
	"sync/atomic"
)

//go:embed guide.html
var guidePage string

// guide is the demo's start page, and the switch in front of the provider.
type guide struct {
	AppURL, BrokerURL string
	Real              bool
	Off               atomic.Bool

	provider http.Handler
}

func (g *guide) handler() http.Handler {
	page, mux := template.Must(template.New("").Parse(guidePage)), http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		_ = page.Execute(w, g) // fails only when the visitor has gone
	})
	mux.Handle("POST /switch", http.NewCrossOriginProtection().Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		g.Off.Store(r.PostFormValue("provider") == "off")
		http.Redirect(w, r, "/", http.StatusSeeOther)
	})))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if g.Off.Load() {
			http.Error(w, "The provider is switched off. Go back and reload, or switch it on at the demo's start page.", http.StatusServiceUnavailable)
			return
		}
		g.provider.ServeHTTP(w, r)
	})
	return mux
}

func (g *guide) print(out io.Writer, ownURL string) {
	provider := "a stand-in for Keycloak (-keycloak runs the real one)"
	if g.Real {
		provider = "the real Keycloak"
	}
	_, _ = fmt.Fprintf(out, `
Start here:   %s  (a short tour, and the provider's off switch)
Sample app:   %s
Broker:       %s
The identity provider is %s.

Sign in as orders.user, admin.user or advisable.user. With the provider off, as oncall.
Every password is %s. Ctrl-C stops the demo and deletes its data.

`, ownURL, g.AppURL, g.BrokerURL, provider, demoPassword)
}
