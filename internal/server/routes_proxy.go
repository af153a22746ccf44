package server

import (
	"net/http"

	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/proxy"
)

func (s *Server) routeProxy(with wiring) http.Handler {
	return proxy.New(proxy.Options{
		Guard: with.guard, Router: with.router, Logger: s.Logger,
		Current: func() *access.Gate { return s.current.Load().gate },
	})
}
