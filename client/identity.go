package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// maxCredentialBytes is the broker's own limit: a Keycloak token with many groups comes near it.
const maxCredentialBytes = 32 << 10

// Identity is who is calling, and what they are in this app.
type Identity struct {
	// Subject is sso:<sub>, db:<id> or config:<username>. It alone identifies
	// a person: names and email addresses change, and are not unique.
	Subject  string `json:"sub"`
	Username string `json:"username"`
	Name     string `json:"name"`
	Email    string `json:"email"`
	// Provider is config, db or sso, and ProviderID is 1, 2 or 3 to match.
	Provider   string `json:"provider"`
	ProviderID int    `json:"uprovider"`
	// UID is the id of a database account, and nil for the other providers.
	UID         *int64   `json:"uid"`
	Roles       []string `json:"roles"`
	RoleIDs     []int    `json:"role_ids"`
	Permissions []string `json:"permissions"`
	// Home is the first role's page, relative to the app's URL.
	Home      string `json:"home"`
	Superuser bool   `json:"superuser"`
	// Degraded means that the broker is riding out an outage, so the roles may be out of date.
	Degraded bool `json:"degraded"`
}

// HasRole reports whether the caller has the role or is the superuser.
func (who Identity) HasRole(role string) bool {
	return who.Superuser || slices.Contains(who.Roles, role)
}

// Can reports whether the caller has the permission. The superuser and the role admin have them all.
func (who Identity) Can(permission string) bool {
	return who.HasRole("admin") || slices.Contains(who.Permissions, permission)
}

type contextKey struct{}

type caller struct {
	identity Identity
	foundBy  *Client
}

func (c caller) attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, contextKey{}, c)
}

// FromContext returns the caller of a request that passed the middleware.
func FromContext(ctx context.Context) (Identity, bool) {
	known, ok := ctx.Value(contextKey{}).(caller)
	return known.identity, ok
}

// credentials lists what to try, in order. A token in a header stands alone: when
// it is refused, the request must not go on as whoever the cookies belong to.
func (c *Client) credentials(r *http.Request) (found []string, fromHeader bool) {
	if token := r.Header.Get("X-Admin-Token"); token != "" {
		return []string{token}, true
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return []string{strings.TrimSpace(token)}, true
	}
	appCookie := "broker_app_" + c.config.AppID
	for _, name := range []string{"__Host-" + appCookie, appCookie, "__Host-broker_session", "broker_session"} {
		if cookie, err := r.Cookie(name); err == nil {
			found = append(found, cookie.Value)
		}
	}
	return found, false
}

// introspect returns an error only when it could not find out.
func (c *Client) introspect(ctx context.Context, credential string) (who Identity, active bool, err error) {
	if credential == "" || len(credential) > maxCredentialBytes {
		return who, false, nil
	}
	form := url.Values{"token": {credential}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.config.InternalURL+"/introspect", strings.NewReader(form))
	if err != nil {
		return who, false, err
	}
	request.SetBasicAuth(c.config.AppID, c.config.AppSecret)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("Accept", "application/json")
	// Lets net/http try again when the broker has closed an idle connection. It is not sent.
	request.Header["Idempotency-Key"] = nil
	response, err := c.ask(request)
	if err != nil {
		return who, false, err
	}
	switch response.status {
	case http.StatusOK:
	case http.StatusRequestEntityTooLarge:
		return who, false, nil
	case http.StatusUnauthorized:
		return who, false, errors.New("the broker refused this app: compare AppID and AppSecret with the app's id and secret in its settings")
	default:
		return who, false, fmt.Errorf("/introspect answered %d", response.status)
	}
	var verdict struct {
		Active *bool `json:"active"`
		Identity
	}
	if json.Unmarshal(response.body, &verdict) != nil || verdict.Active == nil || *verdict.Active && verdict.Subject == "" {
		return who, false, errors.New("the answer from /introspect is not the broker's: check BrokerURL and InternalURL")
	}
	return verdict.Identity, *verdict.Active, nil
}

type answer struct {
	status int
	header http.Header
	body   []byte
}

func (c *Client) ask(request *http.Request) (answer, error) {
	response, err := c.http.Do(request)
	if err != nil {
		return answer{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	return answer{response.StatusCode, response.Header, body}, err
}
