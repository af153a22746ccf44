package client

import (
	"encoding/json"
	"net/http"
)

// Refusal says why a request was not let through. It holds nothing private.
type Refusal struct {
	Status int `json:"-"`
	// Code is unauthenticated (401), forbidden (403) or broker_unavailable (503).
	Code    string `json:"error"`
	Message string `json:"message"`
}

func (c *Client) unavailable(w http.ResponseWriter, r *http.Request, cause error) {
	if r.Context().Err() == nil {
		c.config.Logger.Error("the broker could not say who is calling", "app", c.config.AppID, "error", cause)
	}
	w.Header().Set("Retry-After", "5")
	c.refuse(w, r, Refusal{http.StatusServiceUnavailable, "broker_unavailable", "Sign-in cannot be checked right now. You have not been signed out: try again shortly."})
}

func (c *Client) refuse(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	w.Header().Set("Cache-Control", "no-store")
	switch {
	case !wantsPage(r):
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(refusal.Status)
		_ = json.NewEncoder(w).Encode(refusal)
	case c.config.RefusalPage != nil:
		c.config.RefusalPage(w, r, refusal)
	default:
		http.Error(w, refusal.Message+" ("+refusal.Code+")", refusal.Status)
	}
}
