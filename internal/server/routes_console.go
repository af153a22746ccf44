package server

import "example.com/ssobroker/internal/console"

func (s *Server) routeConsole(with wiring) {
	(&console.Routes{Service: with.service, Pages: with.pages, Errors: with.errors, Health: with.health}).Register(with.router)
}
