package access

import (
	"slices"
	"strings"
	"sync"

	"example.com/ssobroker/rolemap"
)

const maxCachedGrants = 4096

// Grant is what some roles amount to. It is shared, and never changed.
type Grant struct {
	// Roles and RoleIDs are ordered by id. No list is nil.
	Roles       []string
	RoleIDs     []int
	Permissions []string
	// Home is the first role's.
	Home string
	// Reason says why there are no roles.
	Reason string

	// lists are the encoded roles and permissions.
	lists [2]string
}

// HasRole reports whether the role itself is held.
func (g *Grant) HasRole(name string) bool { return slices.Contains(g.Roles, name) }

// grantCache lets the many sessions that hold the same roles share one Grant.
type grantCache struct {
	mu       sync.Mutex
	revision uint64
	byRoles  map[string]*Grant
}

func (d *Decider) grant(result rolemap.Result, ownPermissions []string, revision uint64) *Grant {
	if len(ownPermissions) > 0 && len(result.Roles) > 0 {
		return d.newGrant(result, ownPermissions)
	}
	key := result.Reason
	for _, role := range result.Roles {
		key += "\x00" + role.Name
	}
	c := &d.grants
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byRoles == nil || c.revision != revision || len(c.byRoles) == maxCachedGrants {
		c.byRoles, c.revision = map[string]*Grant{}, revision
	}
	if c.byRoles[key] == nil {
		c.byRoles[key] = d.newGrant(result, nil)
	}
	return c.byRoles[key]
}

func (d *Decider) newGrant(result rolemap.Result, ownPermissions []string) *Grant {
	g := &Grant{Roles: []string{}, RoleIDs: []int{}, Permissions: append([]string{}, ownPermissions...), Reason: result.Reason}
	for i, role := range result.Roles {
		if i == 0 {
			g.Home = role.Home
		}
		g.Roles, g.RoleIDs = append(g.Roles, role.Name), append(g.RoleIDs, role.ID)
		g.Permissions = append(append(g.Permissions, role.Permissions...), d.Directory.RolePermissions(role.Name)...)
	}
	slices.Sort(g.Permissions)
	g.Permissions = slices.Compact(g.Permissions)
	g.lists = [2]string{encodeList(g.Roles), encodeList(g.Permissions)}
	return g
}

func encodeList(values []string) string {
	encoded := make([]string, len(values))
	for i, value := range values {
		encoded[i] = encodeHeader(value)
	}
	return strings.Join(encoded, ",")
}
