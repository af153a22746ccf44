package oidc

import (
	"cmp"
	"time"
)

// claims is a token's payload. A nil claims has none.
type claims map[string]any

func (c claims) has(name string) bool {
	_, ok := c[name]
	return ok
}

func (c claims) text(name string) string {
	text, _ := c[name].(string)
	return text
}

func (c claims) time(name string) time.Time {
	seconds, _ := c[name].(float64)
	if seconds <= 0 {
		return time.Time{}
	}
	return time.Unix(int64(min(seconds, 1<<40)), 0)
}

// at follows a dotted path. A name may itself hold dots, as in https://example.com/groups
// or resource_access.shop.example.com.roles, so longer names are tried first.
func (c claims) at(path string) any {
	if value, ok := c[path]; ok {
		return value
	}
	for i := len(path) - 1; i > 0; i-- {
		if inner, ok := c[path[:i]].(map[string]any); ok && path[i] == '.' {
			if value := claims(inner).at(path[i+1:]); value != nil {
				return value
			}
		}
	}
	return nil
}

// listIn reads the list from the first token that has it, and returns nil if none does.
// A lone string is one entry, whatever commas or spaces it holds.
func listIn(path string, tokens ...claims) ([]string, error) {
	for _, c := range tokens {
		switch value := c.at(path).(type) {
		case nil:
			continue
		case string:
			return []string{value}, nil
		case []any:
			list := make([]string, 0, len(value))
			for _, entry := range value {
				if text, ok := entry.(string); ok {
					list = append(list, text)
				}
			}
			if len(list) == len(value) {
				return list, nil
			}
		}
		return nil, invalidToken("the claim %q is not a list of strings; check its mapper at the provider", path)
	}
	return nil, nil
}

// identity joins an ID token and an access token, of which one may be nil. It leaves Expiry unset.
func (c *Client) identity(idToken, accessToken *token) (Identity, error) {
	var id, access claims
	if idToken != nil {
		id = idToken.claims
	}
	if accessToken != nil {
		access = accessToken.claims
	}
	groups, err := listIn(c.cfg.GroupsClaim, id, access)
	if err != nil {
		return Identity{}, err
	}
	roles, err := listIn(c.cfg.RolesClaim, access, id)
	if err != nil {
		return Identity{}, err
	}
	text := func(name string) string { return cmp.Or(id.text(name), access.text(name)) }
	return Identity{
		Subject:    text("sub"),
		SessionID:  text("sid"),
		Username:   text("preferred_username"),
		Name:       text("name"),
		Email:      text("email"),
		Groups:     groups,
		RealmRoles: roles,
		AuthTime:   cmp.Or(id.time("auth_time"), access.time("auth_time")),
		IssuedAt:   cmp.Or(idToken, accessToken).IssuedAt,
	}, nil
}
