package server

import (
	"example.com/ssobroker/internal/admin"
	"example.com/ssobroker/internal/console"
)

func (s *Server) routeConsole(with wiring) {
	(&console.Routes{
		Service: admin.Service{Service: with.service}, Pages: with.pages, Errors: with.errors, Health: with.health, Audit: s.Audit, DB: s.DB,
	}).Register(with.router)
}
