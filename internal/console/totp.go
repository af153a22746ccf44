package console

import (
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"strings"
	"time"

	"example.com/ssobroker/fallback"
	"example.com/ssobroker/internal/accounts"
	"example.com/ssobroker/internal/audit"
	"example.com/ssobroker/internal/signin"
	"example.com/ssobroker/internal/web"
)

const enrolmentLife = 30 * time.Minute

// enrolment is a secret that waits for its first code. It is kept in a cookie, because a phone
// may reload the page when its owner comes back from the authenticator app.
type enrolment struct {
	Secret string `json:"s"`
	URL    string `json:"u"`
}

type totpForm struct {
	ownForm
	// Secret is empty on the form that switches codes off.
	Secret   string
	QR, Link template.URL
	Required bool
}

func (h *Routes) showEnrolment(v *visit) error {
	if err := mustBeInDatabase(v); err != nil {
		return err
	}
	form := totpForm{ownForm: h.ownForm(v, "/account/totp")}
	if codes := v.note.RecoveryCodes; codes != nil {
		return h.show(v, "recovery", "Recovery codes", map[string]any{"Codes": codes, "Next": form.next})
	}
	if v.Identity.Account.HasTOTP {
		web.Redirect(v.w, v.r, form.next)
		return nil
	}
	var pending enrolment
	if !h.recall(v, "enrolment", &pending) {
		made, err := fallback.NewEnrolment(h.Config.Branding.Name, v.Identity.Username)
		if err != nil {
			return err
		}
		pending = enrolment{made.Secret, made.URL}
		h.remember(v, "enrolment", pending, enrolmentLife)
	}
	picture, err := fallback.QRCode(pending.URL)
	if err != nil {
		return err
	}
	// Both URLs are of our own making; templates would refuse their schemes.
	form.QR, form.Link = template.URL("data:image/png;base64,"+base64.StdEncoding.EncodeToString(picture)), template.URL(pending.URL)
	form.Secret = inFours(pending.Secret)
	return h.show(v, "totp", "Set up one-time codes", form)
}

func inFours(text string) string {
	var groups []string
	for ; len(text) > 4; text = text[4:] {
		groups = append(groups, text[:4])
	}
	return strings.Join(append(groups, text), " ")
}

func (h *Routes) enrol(v *visit) error {
	if err := mustBeInDatabase(v); err != nil {
		return err
	}
	var pending enrolment
	if !h.recall(v, "enrolment", &pending) {
		return h.refuse(v, web.Refuse(http.StatusBadRequest, "enrolment_expired", "That took too long. Scan this new code in place of the old one."), h.showEnrolment)
	}
	if refusal := h.proveOwner(v); refusal != nil {
		return h.refuse(v, refusal, h.showEnrolment)
	}
	if err := h.Local.ConfirmEnrolment(v.ctx(), v.Identity.Subject, pending.Secret, v.form.Get("totp"), h.Site.ClientAddress(v.r)); err != nil {
		return h.refuse(v, h.refuseProof(v, err, "That code is wrong. Check the device's clock, and try the next one."), h.showEnrolment)
	}
	recovery, err := fallback.NewEnrolment(h.Config.Branding.Name, v.Identity.Username) // for its codes alone
	if err != nil {
		return err
	}
	if err := h.Accounts.EnableTOTP(v.ctx(), h.actor(v), pending.Secret, recovery.RecoveryHashes); err != nil {
		return signin.RefuseAccounts(err)
	}
	h.forget(v, "enrolment")
	h.remember(v, "note", note{RecoveryCodes: recovery.RecoveryCodes}, noteLife)
	web.Redirect(v.w, v.r, h.ownForm(v, "/account/totp").Action)
	return nil
}

func (h *Routes) showSwitchOff(v *visit) error {
	if err := mustBeInDatabase(v); err != nil {
		return err
	}
	form := totpForm{ownForm: h.ownForm(v, "/account/totp/off"), Required: h.Config.Local.RequireTOTP && v.Identity.Account.BreakGlass}
	if !v.Identity.Account.HasTOTP {
		web.Redirect(v.w, v.r, form.next)
		return nil
	}
	return h.show(v, "totp", "Switch off one-time codes", form)
}

func (h *Routes) switchOff(v *visit) error {
	if err := mustBeInDatabase(v); err != nil {
		return err
	}
	if refusal := h.proveOwner(v); refusal != nil {
		return h.refuse(v, refusal, h.showSwitchOff)
	}
	if err := h.Accounts.DisableTOTP(v.ctx(), h.actor(v)); err != nil {
		return signin.RefuseAccounts(err)
	}
	return h.done(v, h.Site.Link("/account"), "One-time codes are off.")
}

// proveOwner checks the form's password under the lockout, so that a borrowed session cannot change the second factor.
func (h *Routes) proveOwner(v *visit) *web.Error {
	err := h.Local.Guard(v.ctx(), h.Site.ClientAddress(v.r), v.Identity.Subject, func() (bool, error) {
		return h.Accounts.CheckPassword(v.ctx(), h.actor(v), v.form.Get("current_password"))
	})
	if err != nil {
		return h.refuseProof(v, err, "The password is wrong.")
	}
	return nil
}

func (h *Routes) refuseProof(v *visit, err error, ifWrong string) *web.Error {
	if _, isRule := errors.AsType[*accounts.Error](err); isRule {
		return signin.RefuseAccounts(err)
	}
	return reword(h.RefuseLocal(v.ctx(), h.Event(v.w, v.r, accounts.ActionTOTP, audit.Failure, v.Identity), err), ifWrong)
}
