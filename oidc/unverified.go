package oidc

import (
	"cmp"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
)

// UnverifiedIdentity reads a token's decoded payload as a Client with these claim names
// would. It is for diagnosis: nothing is checked, so the result must let nobody in.
func UnverifiedIdentity(payload map[string]any, groupsClaim, rolesClaim string) (Identity, error) {
	reader := Client{cfg: Config{GroupsClaim: cmp.Or(groupsClaim, defaultGroupsClaim), RolesClaim: cmp.Or(rolesClaim, defaultRolesClaim)}}
	return reader.identity(nil, &token{IDToken: &gooidc.IDToken{IssuedAt: claims(payload).time("iat")}, claims: payload})
}
