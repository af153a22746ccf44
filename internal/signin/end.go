package signin

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/audit"
	"example.com/ssobroker/internal/web"
	"example.com/ssobroker/oidc"
	"example.com/ssobroker/session"
)

// The reasons for which the broker's routes end a session.
const (
	ReasonLogout         = "logout"
	ReasonRevoked        = "revoked"
	ReasonReplaced       = "replaced_by_new_login"
	ReasonProviderLogout = "provider_logout"
)

const (
	providerLogoutTimeout = 3 * time.Second
	leftAtProviderLife    = 30 * 24 * time.Hour
)

// SignOut ends the sessions that credentials name, here first. With a returnTo, it returns the
// URL at which the browser ends the provider's session too. Otherwise, or when a
// browser would be stranded there, the broker asks the provider itself and returns "".
func (s *Service) SignOut(w http.ResponseWriter, r *http.Request, credentials access.Credentials, returnTo string) (providerURL string, err error) {
	named, err := s.Named(r.Context(), credentials, s.Apps.Console)
	if err != nil {
		return "", errNotSignedOut(err)
	}
	for _, one := range named {
		ended, tokens, err := s.end(r.Context(), one, ReasonLogout)
		if ended != nil {
			event := s.Event(w, r, audit.ActionLogout, audit.Success, nil)
			event.Actor, event.ActorName, event.Provider = ended.Subject(), ended.Username, ended.Provider
			s.Journal.Record(r.Context(), event)
		}
		if err != nil {
			endAtProvider(r.Context(), s.Provider, tokens) // if it was deleted, a second try finds no tokens
			return "", errNotSignedOut(err)
		}
		if ended == nil || ended.Provider != session.ProviderSSO || s.Provider == nil {
			continue
		}
		if url, ok := s.Provider.LogoutURL(tokens.ID, returnTo); ok && returnTo != "" && providerURL == "" {
			providerURL = url
		} else if !endAtProvider(r.Context(), s.Provider, tokens) {
			s.LeftAtProvider().Set(w, "1", leftAtProviderLife)
		}
	}
	return providerURL, nil
}

// LeftAtProvider marks a browser whose session at the provider could not be ended.
// Its next login asks for credentials, or the next person at the keyboard would be let in.
func (s *Service) LeftAtProvider() web.Cookie { return s.Site.Cookie("broker_reauthenticate") }

// NamesSession reports whether any of the credentials has a session behind it, or may have.
func (s *Service) NamesSession(ctx context.Context, credentials access.Credentials) bool {
	named, err := s.Named(ctx, credentials, s.Apps.Console)
	return err != nil || slices.ContainsFunc(named, func(one access.Named) bool {
		if one.Ticket != nil {
			return true
		}
		_, err := s.Sessions.Peek(ctx, one.Key)
		return !errors.Is(err, session.ErrNotFound)
	})
}

func errNotSignedOut(cause error) error {
	refusal := web.Unavailable(cause)
	refusal.Message = "You are still signed in, because the session store cannot be reached. Try again shortly."
	return refusal
}

func (s *Service) end(ctx context.Context, named access.Named, reason string) (*session.Session, session.Tokens, error) {
	if named.Ticket == nil {
		return s.Sessions.End(ctx, named.Key, reason)
	}
	if !s.EndTicket(named.Key) {
		return nil, session.Tokens{}, nil
	}
	name := named.Ticket.Account
	ended := &session.Session{Key: named.Key, Identity: session.Identity{Provider: session.ProviderConfig, ID: name, Username: name}}
	if s.TicketEnded != nil {
		s.TicketEnded(ended)
	}
	return ended, session.Tokens{}, nil
}

// EndReplaced ends the session whose cookie a new login is about to overwrite, as nobody
// could sign out of it afterwards. If that fails, it is left to its idle time-out.
func (s *Service) EndReplaced(r *http.Request) {
	named, _ := s.Named(r.Context(), access.CookiesOf(r.Header, s.Site, s.Apps.Console), s.Apps.Console)
	for _, one := range named {
		if one.Ticket != nil || !s.StoreIsDown(r.Context()) {
			_, _, _ = s.end(r.Context(), one, ReasonReplaced)
		}
	}
}

// Revoke ends one session on someone's order, at the provider too, and records that as
// event. It returns nil if the session was gone already.
func (s *Service) Revoke(ctx context.Context, key session.Key, event audit.Event) (*session.Session, error) {
	ended, tokens, err := s.Sessions.End(ctx, key, ReasonRevoked)
	if ended != nil {
		event.Action, event.Outcome, event.Target, event.Detail = audit.ActionSessionRevoke, audit.Success, ended.Subject(), ended.Username
		s.Journal.Record(ctx, event)
		endAtProvider(ctx, s.Provider, tokens)
	}
	return ended, err
}

// endAtProvider reports whether the provider's session could be ended within three seconds.
func endAtProvider(ctx context.Context, provider *oidc.Client, tokens session.Tokens) bool {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), providerLogoutTimeout)
	defer cancel()
	return provider != nil && tokens.Refresh != "" && provider.Health(ctx) == nil && provider.EndSession(ctx, tokens.Refresh) == nil
}
