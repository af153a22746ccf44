package signin

import (
	"errors"
	"net/http"

	"example.com/ssobroker/fallback"
	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/accounts"
	"example.com/ssobroker/internal/audit"
	"example.com/ssobroker/internal/web"
	"example.com/ssobroker/session"
)

// Actor describes a signed-in caller to the accounts package. The identity is the console's.
func (s *Service) Actor(w http.ResponseWriter, r *http.Request, identity *access.Identity) accounts.Actor {
	return accounts.Actor{
		Subject: identity.Subject, Name: identity.Username, Provider: identity.Provider, Roles: identity.Roles,
		Address: s.Site.ClientAddress(r).String(), RequestID: web.RequestID(w),
	}
}

// ChangePassword sets the caller's own password, under the lockout. It ends their other sessions.
func (s *Service) ChangePassword(w http.ResponseWriter, r *http.Request, decision access.Decision, current, next string) *web.Error {
	if decision.Identity.Provider != session.ProviderDB {
		return web.Refuse(http.StatusForbidden, "password_not_managed", "This account's password is kept in the settings or at the identity provider. Change it there.")
	}
	if current == "" || next == "" {
		return web.BadRequest("Give the current password and the new one.")
	}
	actor := s.Actor(w, r, decision.Identity)
	err := s.Local.Guard(r.Context(), s.Site.ClientAddress(r), actor.Subject, func() (bool, error) {
		_, err := s.Accounts.ChangePassword(r.Context(), actor, current, next, decision.Caller.Session.Key.String())
		if errors.Is(err, fallback.ErrInvalidCredentials) {
			return false, nil
		}
		return err == nil, err
	})
	if _, isRule := errors.AsType[*accounts.Error](err); isRule {
		return RefuseAccounts(err)
	} else if err != nil {
		return s.RefuseLocal(r.Context(), s.Event(w, r, accounts.ActionPassword, audit.Failure, decision.Identity), err)
	}
	return nil
}

// RefuseAccounts turns an error of the accounts package into a refusal.
func RefuseAccounts(err error) *web.Error {
	rule, ok := errors.AsType[*accounts.Error](err)
	if !ok {
		if errors.Is(err, fallback.ErrBusy) {
			refusal, _ := refusalOf(err)
			return refusal
		}
		return web.Unavailable(err)
	}
	status := http.StatusBadRequest
	switch rule.Code {
	case accounts.CodeWrongPassword:
		status = http.StatusUnauthorized
	case accounts.CodeForbidden, accounts.CodeOwnAccount, accounts.CodeSuperadmin:
		status = http.StatusForbidden
	case accounts.CodeNotFound:
		status = http.StatusNotFound
	case accounts.CodeNameTaken, accounts.CodeLastAdministrator, accounts.CodeConflict:
		status = http.StatusConflict
	}
	return web.Refuse(status, rule.Code, rule.Message)
}
