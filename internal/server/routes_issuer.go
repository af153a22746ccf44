package server

import (
	"example.com/ssobroker/internal/issuer"
	"example.com/ssobroker/session"
)

func (s *Server) routeIssuer(with wiring) {
	routes := &issuer.Routes{Service: with.service, Pages: with.pages, Errors: with.errors, Keys: s.Keys, Ledger: s.Ledger, Spent: &s.Spent}
	routes.Register(with.router)
	// The backend tells apps of stored sessions that end. A ticket is none.
	with.service.TicketEnded = func(ended *session.Session) {
		s.Logouts.Tell(&session.Session{Key: ended.Key, Identity: ended.Identity, Grants: routes.TicketGrants(ended.Key)})
	}
}
