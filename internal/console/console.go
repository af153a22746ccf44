// Package console serves the pages of signed-in people: their apps, their account, and administration.
//
// Each route names a rule, and runs only for a visit that the access decision has let
// through it (visit.go). A form that succeeds redirects, and leaves a note for the next
// page. One that is refused is shown again with what was typed, except for passwords.
package console

import (
	"net/http"
	"strings"

	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/health"
	"example.com/ssobroker/internal/login"
	"example.com/ssobroker/internal/pages"
	"example.com/ssobroker/internal/signin"
	"example.com/ssobroker/internal/web"
)

// Routes serves the console.
type Routes struct {
	*signin.Service
	Pages  *pages.Renderer
	Errors *web.ErrorWriter
	Health *health.Checker
}

// area is an entry of the navigation, with the rule that guards all of its routes.
type area struct {
	pages.Link
	rule   access.Rule
	routes map[string]func(*visit) error
}

func (h *Routes) areas() []area {
	anyone := access.Rule{AnyApp: true}
	type routes = map[string]func(*visit) error
	return []area{
		{pages.Link{Label: "Apps", Route: "/", Icon: "apps"}, anyone, routes{"GET /{$}": h.home}},
		{pages.Link{Label: "My account", Route: "/account", Icon: "account"}, anyone, routes{
			"GET /account":                  h.showOwn,
			"GET /account/password":         h.showPassword,
			"POST /account/password":        h.changePassword,
			"GET /account/totp":             h.showEnrolment,
			"POST /account/totp":            h.enrol,
			"GET /account/totp/off":         h.showSwitchOff,
			"POST /account/totp/off":        h.switchOff,
			"POST /account/sessions/end":    h.endOwnSession,
			"POST /account/sessions/others": h.endOtherSessions,
		}},
	}
}

// Register adds the routes.
func (h *Routes) Register(router *web.Router) {
	areas := h.areas()
	for i, area := range areas {
		for pattern, serve := range area.routes {
			router.Handle(pattern, web.Page, h.admit(areas, i, serve))
		}
	}
	router.Handle("GET "+login.FinishRoute, web.Page, h.finish)
	router.Handle("POST "+login.FinishRoute, web.Page, h.finish)
	router.Handle("POST /account/password/check", web.Page, h.forScript(judgePassword))
	router.Handle("POST /account/password/generate", web.Page, h.forScript(generatePassword))
}

type tile struct {
	Name, URL, Where string
	Roles            []string
}

func (h *Routes) home(v *visit) error {
	var tiles []tile
	for _, app := range h.Apps.All {
		if identity := h.IdentityIn(v.ctx(), &v.Caller, app); identity != nil && len(identity.Roles) > 0 {
			_, where, _ := strings.Cut(app.URL, "://")
			tiles = append(tiles, tile{Name: app.Name, URL: identity.HomeURL(), Where: where, Roles: identity.Roles})
		}
	}
	return h.show(v, "home", "Your apps", tiles)
}

var errNoSuchSession = web.Refuse(http.StatusNotFound, "not_found", "There is no such session. It may have ended already.")
