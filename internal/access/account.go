package access

import (
	"context"
	"errors"
	"time"

	"example.com/ssobroker/fallback"
	"example.com/ssobroker/session"
)

// ReasonDisowned is why a session is ended whose account or provider no longer stands behind it.
const ReasonDisowned = "account_or_settings_changed"

// accountTimeout is how long a decision waits for the database before it goes by the session's own copy.
const accountTimeout = 3 * time.Second

// LocalSession describes a local account's session. It has no lifetimes yet.
func LocalSession(account fallback.Account) *session.Session {
	return &session.Session{
		Identity: session.Identity{Provider: account.Provider, ID: account.ID, Username: account.Username, Name: account.Name, Email: account.Email},
		Account: &session.Account{
			Stamp: account.Stamp, Version: account.Version, Roles: account.Roles, Permissions: account.Permissions, Apps: account.Apps,
			BreakGlass: account.BreakGlass, MustChangePassword: account.MustChangePassword, HasTOTP: account.HasTOTP,
		},
	}
}

// current returns a session as its source now describes it, or nil if the source has disowned
// it. While the database cannot be asked, that is the session's own copy, and sure is false.
func (d *Decider) current(ctx context.Context, s *session.Session) (now *session.Session, sure bool) {
	var (
		account fallback.Account
		known   bool
	)
	switch {
	case s.Provider == session.ProviderSSO && d.Provider != nil:
		return s, true
	case s.Account == nil:
	case s.Provider == session.ProviderConfig:
		account, known = d.Static.Account(s.ID)
	case s.Provider == session.ProviderDB && d.Config.Local.Database:
		var err error
		account, err = d.databaseAccount(context.WithoutCancel(ctx), s) // hanging up must not pass for an outage
		if known = err == nil; !known && !errors.Is(err, fallback.ErrNotFound) {
			return s, false
		}
	}
	if !known || !account.Honours(s.Account.Stamp, s.Key.String()) {
		return nil, true
	}
	return LocalSession(account), true
}

// databaseAccount catches up first if the session is ahead of the directory, as it
// is when another replica changed the account a moment ago.
func (d *Decider) databaseAccount(ctx context.Context, s *session.Session) (fallback.Account, error) {
	ctx, cancel := context.WithTimeout(ctx, accountTimeout)
	defer cancel()
	account, err := d.Directory.Account(ctx, s.ID)
	if err == nil && account.Version < s.Account.Version {
		if err = d.Directory.Sync(ctx); err == nil {
			return d.Directory.Account(ctx, s.ID)
		}
	}
	return account, err
}

// Reconcile brings the stored sessions that a filter picks into line with their accounts
// and the settings. Decisions do not wait for it. It is what makes an edit last
// through a later database outage, and what tells apps that a session is over.
func (d *Decider) Reconcile(ctx context.Context, filter session.Filter) error {
	return d.Sessions.Each(ctx, filter, func(s *session.Session) (err error) {
		switch now, _ := d.current(ctx, s); {
		case now == nil:
			err = d.endDisowned(ctx, s)
		case s.Account != nil && now.Account.Version > s.Account.Version:
			err = d.Sessions.Update(ctx, s.Key, func(stored *session.Session) error {
				if now.Account.Version > stored.Account.Version {
					stored.Account, stored.Name, stored.Email = now.Account, now.Name, now.Email
				}
				return nil
			})
		}
		if errors.Is(err, session.ErrNotFound) {
			return nil
		}
		return err
	})
}

// endDisowned keeps a session from coming back when the settings do. One that is younger than
// our settings is only refused: another replica may have made it under settings we have yet to get.
func (d *Decider) endDisowned(ctx context.Context, s *session.Session) (err error) {
	if s.Created.Before(d.loaded) || s.Provider == session.ProviderDB && d.Config.Local.Database {
		_, _, err = d.Sessions.End(ctx, s.Key, ReasonDisowned)
	}
	return err
}
