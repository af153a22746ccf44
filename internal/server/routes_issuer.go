package server

import (
	"net/http"

	"example.com/ssobroker/internal/web"
	"example.com/ssobroker/session"
)

func (s *Server) routeIssuer(with wiring) {
	with.router.Handle("GET /.well-known/jwks.json", web.Backend, func(w http.ResponseWriter, r *http.Request) error {
		keys, err := s.Keys.JWKS(r.Context())
		if err != nil {
			return web.Unavailable(err)
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(keys)
		return nil
	})
}

func (s *Server) tellApps(*session.Session) {}
