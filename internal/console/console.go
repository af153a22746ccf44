// Package console serves the pages of signed-in people: their apps, their account, and administration.
package console

import (
	"cmp"
	"net/http"
	"strings"

	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/pages"
	"example.com/ssobroker/internal/signin"
	"example.com/ssobroker/internal/web"
)

// Routes serves the console.
type Routes struct {
	*signin.Service
	Pages *pages.Renderer
}

// Register adds the routes.
func (h *Routes) Register(router *web.Router) {
	router.Handle("GET /{$}", web.Page, h.home)
}

type tile struct {
	Name, URL, Where string
	Roles            []string
}

func (h *Routes) home(w http.ResponseWriter, r *http.Request) error {
	decision := h.AskConsole(w, r, access.Rule{AnyApp: true})
	if decision.Refusal == access.ErrNoSession {
		web.Redirect(w, r, h.Site.Link("/login"))
		return nil
	} else if !decision.Allowed {
		return decision.Refusal
	}
	var tiles []tile
	for _, app := range h.Apps.All {
		if identity := h.IdentityIn(r.Context(), &decision.Caller, app); identity != nil && len(identity.Roles) > 0 {
			_, where, _ := strings.Cut(app.URL, "://")
			tiles = append(tiles, tile{Name: app.Name, URL: identity.HomeURL(), Where: where, Roles: identity.Roles})
		}
	}
	viewer := &pages.Viewer{Name: cmp.Or(decision.Identity.Name, decision.Identity.Username), Links: []pages.Link{{Label: "Apps", Route: "/", Current: true}}}
	return h.Pages.Render(w, http.StatusOK, "home", pages.View{Title: "Your apps", Viewer: viewer, Data: tiles})
}
