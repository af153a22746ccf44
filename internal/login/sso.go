package login

import (
	"context"
	"net/http"
	"time"

	"example.com/ssobroker/internal/audit"
	"example.com/ssobroker/internal/signin"
	"example.com/ssobroker/internal/web"
	"example.com/ssobroker/oidc"
	"example.com/ssobroker/session"
)

const (
	stateKind    = "state"
	maxExchanges = 64
	// failedStateLife outlasts a code. It is short so that failed callbacks cannot fill the store.
	failedStateLife = time.Minute
	// maxDoneReturnBytes keeps the callback's answer, which has the destination in Location too, within a proxy's 4 KB.
	maxDoneReturnBytes = 300
)

func (h *Routes) enterSSO(w http.ResponseWriter, r *http.Request) error {
	to, err := h.destination(r.URL.Query())
	if err != nil {
		return err
	}
	if err := h.noticeLoop(w, r, to, h.Site.Session.Value(r) == ""); err != nil {
		return err
	}
	if problem := h.SSOProblem(r.Context()); problem != nil {
		problem.Retry = h.Site.Link("/login", to.pairs()...)
		return problem
	}
	return h.beginSSO(w, r, to)
}

// beginSSO stores nothing here: an unfinished login lives in its browser's cookie.
func (h *Routes) beginSSO(w http.ResponseWriter, r *http.Request, to destination) error {
	authURL, pending, err := h.Provider.Begin(r.Context(), oidc.BeginOptions{Reauthenticate: to.Reauthenticate || h.LeftAtProvider().Value(r) != ""})
	if err != nil {
		return signin.RefuseSSO(err)
	}
	h.keepAttempt(w, r, pending.State, attempt{To: to, Nonce: pending.Nonce, Verifier: pending.Verifier, Began: time.Now().UnixMilli()})
	web.Redirect(w, r, authURL)
	return nil
}

func (h *Routes) callback(w http.ResponseWriter, r *http.Request) error {
	if h.Provider == nil {
		return h.SSOProblem(r.Context())
	}
	state := r.URL.Query().Get("state")
	begun, ok := h.readAttempt(r, state)
	if !ok {
		return h.failSSO(w, r, destination{}, web.Refuse(http.StatusBadRequest, oidc.CodeStateInvalid,
			"This sign-in was not started in this browser, or was started over 30 minutes ago. If it happens again, the browser is refusing this site's cookies."))
	}
	select {
	case h.exchanges <- struct{}{}:
		defer func() { <-h.exchanges }()
	default:
		return &web.Error{Status: http.StatusServiceUnavailable, Code: "busy", RetryAfter: 2 * time.Second,
			Message: "Too many people are signing in at once. Reload this page in a moment."}
	}
	// From here on the code is spent, so a browser that hangs up does not stop the work halfway.
	r = r.WithContext(context.WithoutCancel(r.Context()))
	first := !begun.isDone()
	if first {
		var err error
		if first, err = h.Ledger.Spend(r.Context(), stateKind, state, attemptLife); err != nil {
			return web.Unavailable(err)
		}
	}
	if first {
		return h.exchange(w, r, state, begun)
	}
	// The Back button, or a reload.
	if cookies := h.cookies(r); h.signedIn(r, cookies).Allowed {
		return h.land(w, r, cookies, begun.To)
	}
	return h.failSSO(w, r, begun.To, web.Refuse(http.StatusBadRequest, oidc.CodeStateInvalid, "This sign-in link has been used already."))
}

func (h *Routes) exchange(w http.ResponseWriter, r *http.Request, state string, begun attempt) error {
	done := attempt{To: begun.To, Began: begun.Began}
	if len(done.To.Return) > maxDoneReturnBytes {
		done.To.Return = ""
		if app := h.appOf(begun.To); app != nil {
			done.To.App = app.ID
		}
	}
	h.keepAttempt(w, r, state, done)
	sent := time.Now()
	login, err := h.Provider.Finish(r.Context(), oidc.Pending{State: state, Nonce: begun.Nonce, Verifier: begun.Verifier}, r.URL.Query())
	if err != nil {
		_ = h.Ledger.Forget(r.Context(), stateKind, state, failedStateLife) // it then stays for attemptLife
		return h.failSSO(w, r, begun.To, signin.RefuseSSO(err))
	}
	// Another tab has signed the same person in meanwhile, and apps may rely on that session by now.
	cookies := h.cookies(r)
	if other := h.signedIn(r, cookies); other.Allowed && other.Identity.Subject == "sso:"+login.Subject &&
		other.Caller.Session().ProviderSession == login.SessionID && other.Caller.Session().Created.UnixMilli() > begun.Began {
		return h.land(w, r, cookies, begun.To)
	}
	started, err := h.StartSSO(w, r, login, sent)
	if err != nil {
		refusal := *web.AsError(err)
		if refusal.Retry = h.Site.Link("/login", begun.To.pairs()...); refusal.Status == http.StatusForbidden {
			// The provider would sign the same person in again without asking.
			refusal.Retry = h.Site.Link("/login", begun.To.pairs("prompt", "login")...)
		}
		return &refusal
	}
	if h.LeftAtProvider().Value(r) != "" {
		h.LeftAtProvider().Clear(w)
	}
	return h.arrive(w, r, started, begun.To)
}

func (h *Routes) failSSO(w http.ResponseWriter, r *http.Request, to destination, refusal *web.Error) error {
	event := h.Event(w, r, audit.ActionLogin, audit.Failure, nil)
	event.Provider, event.Detail = session.ProviderSSO, refusal.Code+": "+refusal.Message
	h.Journal.RecordCheap(r.Context(), event)
	refusal.Retry = h.Site.Link("/login", to.pairs()...)
	return refusal
}
