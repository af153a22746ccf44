package server

import "net/http"

func (s *Server) routeProxy(with wiring) http.Handler { return with.router }
