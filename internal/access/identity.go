package access

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/ssobroker/rolemap"
	"example.com/ssobroker/session"
)

// Identity is who a caller is in one app. It is shared, and never changed.
type Identity struct {
	*Grant
	App                                      *App
	Subject, Username, Name, Email, Provider string
	// Account is nil for SSO.
	Account *session.Account
	// Unfinished is the code of what the login has yet to do, if anything.
	Unfinished string

	// headers are the encoded subject, user, email and provider.
	headers [4]string
	// A session's identities are a list in its memo, good for one Decider and one revision.
	decider  *Decider
	revision uint64
	next     *Identity
}

// IdentityIn works out what a caller holds in an app. It is nil if the caller's account is
// gone or its password has changed, or if its way of signing in has been switched off.
func (d *Decider) IdentityIn(ctx context.Context, caller *Caller, app *App) *Identity {
	revision := d.Directory.Revision()
	var known *Identity
	if caller.memo != nil {
		if known, _ = caller.memo.Load().(*Identity); known != nil && (known.decider != d || known.revision != revision) {
			known = nil
		}
	}
	for identity := known; identity != nil; identity = identity.next {
		if identity.App == app {
			return identity
		}
	}
	s, sure := d.current(ctx, caller.Session)
	if s == nil {
		return nil
	}
	identity := d.newIdentity(s, app, revision)
	if sure && caller.memo != nil {
		identity.next = known
		caller.memo.Store(identity)
	}
	return identity
}

// HasAnyRole reports whether the caller has a role in the console or in some app.
func (d *Decider) HasAnyRole(ctx context.Context, caller *Caller) bool {
	hasRole := func(app *App) bool {
		identity := d.IdentityIn(ctx, caller, app)
		return identity != nil && len(identity.Roles) > 0
	}
	return hasRole(d.Apps.Console) || slices.ContainsFunc(d.Apps.All, hasRole)
}

func (d *Decider) newIdentity(s *session.Session, app *App, revision uint64) *Identity {
	identity := &Identity{
		App: app, Subject: s.Subject(), Username: s.Username, Name: s.Name, Email: s.Email, Provider: s.Provider,
		Account: s.Account, decider: d, revision: revision,
	}
	identity.headers = [4]string{encodeHeader(identity.Subject), encodeHeader(s.Username), encodeHeader(s.Email), s.Provider}
	if s.Account == nil {
		identity.Grant = d.grant(d.mapper.Map(rolemap.Claims{Groups: s.Groups, RealmRoles: s.RealmRoles}, app.Tenant()), nil, revision)
		return identity
	}
	identity.Grant = d.grant(d.localRoles(s.Account, app), s.Account.Permissions, revision)
	switch {
	case s.Account.MustChangePassword:
		identity.Unfinished = CodePasswordChange
	case d.Config.Local.RequireTOTP && s.Account.BreakGlass && !s.Account.HasTOTP:
		identity.Unfinished = CodeTOTPEnrolment
	}
	return identity
}

func (d *Decider) localRoles(account *session.Account, app *App) (result rolemap.Result) {
	if len(account.Apps) == 0 || slices.Contains(account.Apps, app.ID) {
		result.Roles = slices.DeleteFunc(slices.Clone(d.mapper.Roles()), func(role rolemap.Role) bool { return !slices.Contains(account.Roles, role.Name) })
	}
	if len(result.Roles) == 0 {
		result.Reason = rolemap.ReasonRoleMissing
	}
	return result
}

// HomeURL is where the first role starts in the app.
func (i *Identity) HomeURL() string { return i.App.URL + "/" + strings.TrimPrefix(i.Home, "/") }

// Profile is an identity as the JSON routes give it.
type Profile struct {
	Subject            string   `json:"sub"`
	Username           string   `json:"username"`
	Name               string   `json:"name"`
	Email              string   `json:"email"`
	Provider           string   `json:"provider"`
	ProviderNumber     int      `json:"uprovider"`
	UID                *int64   `json:"uid"`
	Roles              []string `json:"roles"`
	RoleIDs            []int    `json:"role_ids"`
	Permissions        []string `json:"permissions"`
	Home               string   `json:"home"`
	Degraded           bool     `json:"degraded"`
	Superuser          bool     `json:"superuser"`
	MustChangePassword bool     `json:"must_change_password,omitempty"`
	MustEnrolTOTP      bool     `json:"must_enrol_totp,omitempty"`
}

// Profile describes the identity.
func (i *Identity) Profile(degraded bool) Profile {
	p := Profile{
		Subject: i.Subject, Username: i.Username, Name: i.Name, Email: i.Email, Provider: i.Provider,
		Roles: i.Roles, RoleIDs: i.RoleIDs, Permissions: i.Permissions, Home: i.Home, Degraded: degraded, Superuser: i.HasRole(RoleSuperuser),
		MustChangePassword: i.Unfinished == CodePasswordChange, MustEnrolTOTP: i.Unfinished == CodeTOTPEnrolment,
	}
	switch i.Provider {
	case session.ProviderConfig:
		p.ProviderNumber = 1
	case session.ProviderDB:
		uid, _ := strconv.ParseInt(strings.TrimPrefix(i.Subject, "db:"), 10, 64) // the database's own number
		p.ProviderNumber, p.UID = 2, &uid
	case session.ProviderSSO:
		p.ProviderNumber = 3
	}
	return p
}

// SetHeaders writes all the app's identity headers. For nobody, who is a nil
// Identity, they are empty: a header left out could be filled by the client.
func (a *App) SetHeaders(header http.Header, i *Identity) {
	if i == nil {
		i = &Identity{Grant: &Grant{}}
	}
	// The full slice expressions keep an append from writing into what is shared.
	header[a.Headers.Subject] = i.headers[0:1:1]
	header[a.Headers.User] = i.headers[1:2:2]
	header[a.Headers.Email] = i.headers[2:3:3]
	header[a.Headers.Provider] = i.headers[3:4:4]
	header[a.Headers.Roles] = i.lists[0:1:1]
	header[a.Headers.Permissions] = i.lists[1:2:2]
}

// encodeHeader also encodes spaces at either end, which HTTP would trim.
func encodeHeader(value string) string {
	const hex = "0123456789ABCDEF"
	var out []byte
	for i := range len(value) {
		c := value[i]
		if c < ' ' || c > '~' || c == ',' || c == '%' || c == ' ' && (i == 0 || i == len(value)-1) {
			out = append(out, '%', hex[c>>4], hex[c&15])
		} else {
			out = append(out, c)
		}
	}
	if len(out) == len(value) {
		return value
	}
	return string(out)
}
