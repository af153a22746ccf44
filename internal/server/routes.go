package server

import (
	"example.com/ssobroker/internal/admin"
	"example.com/ssobroker/internal/api"
	"example.com/ssobroker/internal/forwardauth"
	"example.com/ssobroker/internal/handoff"
	"example.com/ssobroker/internal/introspect"
	"example.com/ssobroker/internal/login"
	"example.com/ssobroker/internal/pages"
	"example.com/ssobroker/internal/signin"
	"example.com/ssobroker/internal/web"
)

// wiring is what the groups of routes are made from.
type wiring struct {
	*generation
	service *signin.Service
	pages   *pages.Renderer
	errors  *web.ErrorWriter
	guard   *forwardauth.Guard
}

// route gives a generation its handler.
func (s *Server) route(g *generation) error {
	gate, cfg := g.gate, g.gate.Config
	renderer, err := pages.New(gate.Site, cfg.Branding, s.Logger)
	if err != nil {
		return err
	}
	var appOrigins []string
	for _, app := range cfg.Apps {
		appOrigins = append(appOrigins, app.CORSOrigins...)
	}
	errorWriter := web.NewErrorWriter(s.Logger, renderer.Error)
	service := &signin.Service{Gate: gate, Local: g.local, Accounts: s.Accounts}
	handoffs := &handoff.Service{Decider: gate.Decider, Ledger: s.Ledger, Spent: &s.Spent}
	guard := &forwardauth.Guard{Gate: gate, Handoff: handoffs, Keys: s.Keys, Errors: errorWriter}

	g.router = web.NewRouter(gate.Site, errorWriter, appOrigins)
	renderer.Register(g.router)
	g.health.Register(g.router)
	guard.Register(g.router)
	introspect.Register(g.router, gate)
	api.Routes{Service: service}.Register(g.router)
	api.Admin{Service: admin.Service{Service: service}, Audit: s.Audit}.Register(g.router)
	(&login.Routes{Service: service, Pages: renderer, Errors: errorWriter, Ledger: s.Ledger, Handoff: handoffs}).Register(g.router)
	with := wiring{g, service, renderer, errorWriter, guard}
	s.routeConsole(with)
	s.routeIssuer(with)
	g.handler = s.routeProxy(with)
	return nil
}
