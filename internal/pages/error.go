package pages

import (
	"cmp"
	"net/http"

	"example.com/ssobroker/internal/web"
)

type errorData struct {
	*web.Error
	// Advice says what to do next, and Actions are the links for it.
	Advice  string
	Actions []action
}

type action struct{ Label, URL string }

// Error writes the page for a refusal or a failure.
func (p *Renderer) Error(w http.ResponseWriter, e *web.Error) {
	var (
		again   = action{"Start again", cmp.Or(e.Retry, p.site.Link("/login"))}
		local   = action{"Use a local account", p.site.Link("/login/local")}
		home    = action{"Your apps", p.site.Link("/")}
		signOut = action{"Sign out", p.site.Link("/logout")}
	)
	title, data := "That did not work", errorData{Error: e, Actions: []action{again}}
	switch {
	case e.Status == http.StatusNotFound:
		title, data.Actions = "Not found", []action{home}
	case e.Status == http.StatusForbidden:
		title, data.Actions = "No access", []action{home, signOut}
		data.Advice = "If you should have access, give an administrator the request id below."
		if e.Retry != "" {
			data.Actions = []action{{"Sign in as someone else", e.Retry}, local}
		}
	case e.Status >= http.StatusInternalServerError:
		title, data.Actions = "Sign-in is unavailable", []action{again, local}
		data.Advice = "If this lasts, give an administrator the request id below."
	}
	if err := p.Render(w, e.Status, "error", View{Title: title, Data: data}); err != nil {
		p.logger.Error("the error page failed", "error", err)
		http.Error(w, e.Code, e.Status)
	}
}
