package console

import (
	"errors"

	"example.com/ssobroker/internal/access"
	"example.com/ssobroker/internal/accounts"
	"example.com/ssobroker/internal/audit"
	"example.com/ssobroker/internal/pages"
	"example.com/ssobroker/internal/web"
	"example.com/ssobroker/session"
)

type ownPage struct {
	Identity *access.Identity
	// Own is nil unless the database has the account, and can be asked.
	Own         *accounts.Account
	Sessions    []*session.Session
	Current     session.Key
	Total       int
	Unavailable bool
	Pager       pager
}

func (h *Routes) actor(v *visit) accounts.Actor { return h.Actor(v.w, v.r, v.Identity) }

// showOwn shows what it can while a store is down.
func (h *Routes) showOwn(v *visit) error {
	page := ownPage{Identity: v.Identity, Current: v.Caller.Session.Key, Unavailable: v.Caller.Ticket != nil}
	if v.Identity.Provider == session.ProviderDB && h.Health.Database(v.ctx()) == nil {
		if own, err := h.Accounts.Own(v.ctx(), h.actor(v)); err == nil {
			page.Own = &own
		}
	}
	if !page.Unavailable {
		var err error
		page.Sessions, page.Total, err = h.Sessions.List(v.ctx(), session.Filter{Subject: v.Identity.Subject}, offsetOf(v), pageSize)
		page.Unavailable, page.Pager = err != nil, h.offsetPager(v, "/account", nil, page.Total)
	}
	return h.show(v, "account", "My account", page)
}

func (h *Routes) revokeEvent(v *visit) audit.Event {
	return h.Event(v.w, v.r, audit.ActionSessionRevoke, audit.Success, v.Identity)
}

// endOwnSession answers alike for a session that has ended and for someone else's.
func (h *Routes) endOwnSession(v *visit) error {
	key, err := session.ParseKey(v.form.Get("key"))
	if err != nil {
		return web.BadRequest("That is not a session's key.")
	}
	found, err := h.Sessions.Peek(v.ctx(), key)
	if errors.Is(err, session.ErrNotFound) || err == nil && found.Subject() != v.Identity.Subject {
		return errNoSuchSession
	}
	if err == nil {
		_, err = h.Revoke(v.ctx(), key, h.revokeEvent(v))
	}
	if err != nil {
		return web.Unavailable(err)
	}
	return h.done(v, h.Site.Link("/account"), "That session has ended.")
}

func (h *Routes) endOtherSessions(v *visit) error {
	ended := 0
	err := h.Sessions.Each(v.ctx(), session.Filter{Subject: v.Identity.Subject}, func(s *session.Session) error {
		if s.Key == v.Caller.Session.Key {
			return nil
		}
		ended++
		_, err := h.Revoke(v.ctx(), s.Key, h.revokeEvent(v))
		return err
	})
	if err != nil {
		return web.Unavailable(err)
	}
	return h.done(v, h.Site.Link("/account"), "Ended "+pages.Count(ended, "other session")+".")
}
