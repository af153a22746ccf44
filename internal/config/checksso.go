package config

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"example.com/ssobroker/rolemap"
)

var scopeName = regexp.MustCompile(`^[!#-\[\]-~]+$`)

// checkSSO checks the form of what is given even with SSO off, so that switching it on holds no surprise.
func (l *loader) checkSSO() {
	sso := &l.cfg.SSO
	l.checkIssuer()
	if sso.InternalURL != "" {
		l.warnIfPlain("sso.internal_url", l.providerURL("sso.internal_url", &sso.InternalURL), "tokens and the client secret")
	}
	l.checkCAFile("sso.ca_file", sso.CAFile)
	sso.Scopes = strings.Fields(strings.Join(sso.Scopes, " "))
	if !slices.Contains(sso.Scopes, "openid") {
		l.fault("sso.scopes", "must include openid")
	}
	if slices.ContainsFunc(sso.Scopes, func(scope string) bool { return !scopeName.MatchString(scope) }) {
		l.fault("sso.scopes", "may hold only printable ASCII, with no quote or backslash")
	}
	if !sso.Enabled {
		return
	}
	l.required("sso.client_id", sso.ClientID)
	if sso.ClientSecret == "" {
		l.fault("sso.client_secret", "is needed when SSO is on: copy it from the client's Credentials tab in Keycloak")
	}
}

func (l *loader) providerURL(path string, text *string) *url.URL {
	u := l.baseURL(path, text)
	if u != nil && strings.Contains(u.Path, "/realms/") {
		l.fault(path, "names a realm: cut it off before /realms/")
	}
	return u
}

func (l *loader) checkIssuer() {
	const exposed = "passwords and tokens"
	sso := &l.cfg.SSO
	if sso.ServerURL != "" {
		l.warnIfPlain("sso.server_url", l.providerURL("sso.server_url", &sso.ServerURL), exposed)
	}
	if strings.Contains(sso.Realm, "/") || sso.Realm == "." || sso.Realm == ".." {
		l.fault("sso.realm", "must be the realm's name alone, such as acme")
	}
	keycloakIssuer := sso.ServerURL + "/realms/" + url.PathEscape(sso.Realm)
	switch {
	case sso.Issuer != "" && (sso.ServerURL != "" || sso.Realm != ""):
		if sso.Issuer != keycloakIssuer {
			l.fault("sso.issuer", "stands in place of sso.server_url and sso.realm: remove it or them")
		}
	case sso.Issuer != "":
		// Kept as written: tokens must name it letter for letter.
		u := l.webURL("sso.issuer", sso.Issuer)
		if u != nil && (strings.Contains(sso.Issuer, "?") || strings.Contains(u.Path, "/.well-known/")) {
			l.fault("sso.issuer", "must be the issuer alone, with no /.well-known/… and no ?query")
		}
		l.warnIfPlain("sso.issuer", u, exposed)
	case sso.ServerURL != "" && sso.Realm != "":
		sso.Issuer = keycloakIssuer
	case !sso.Enabled:
	case sso.ServerURL == "":
		l.fault("sso.server_url", "is needed when SSO is on: set it and sso.realm, or sso.issuer for another provider")
	default:
		l.fault("sso.realm", "is needed when SSO is on: name the Keycloak realm")
	}
}

func (l *loader) checkRoles() {
	c := l.cfg
	l.checkTenant("org", c.Org)
	l.checkTenant("site", c.Site)
	l.required("rolemap.groups_claim", c.Rolemap.GroupsClaim)
	l.required("rolemap.roles_claim", c.Rolemap.RolesClaim)

	builtIn, _ := rolemap.New(rolemap.Config{})
	for _, role := range builtIn.Roles() {
		l.roleNames = append(l.roleNames, role.Name)
	}
	// rolemap starts each fault with the name of its subject, which leads back to the line.
	subjects := map[string]string{}
	settings := rolemap.Config{RealmRolePrefix: c.Rolemap.RealmRolePrefix, Templates: c.Rolemap.Templates}
	for i, role := range c.Roles {
		settings.Roles = append(settings.Roles, rolemap.Role{ID: role.ID, Name: role.Name, Home: role.Home, Permissions: role.Permissions})
		subjects[fmt.Sprintf("role %q", role.Name)] = item("roles", i)
		if !slices.Contains(l.roleNames, role.Name) {
			l.roleNames = append(l.roleNames, role.Name)
		}
	}
	for i, template := range c.Rolemap.Templates {
		subjects[fmt.Sprintf("template %q", template)] = item("rolemap.templates", i)
	}
	for i, rule := range c.Rolemap.Rules {
		settings.Rules = append(settings.Rules, rolemap.Rule{
			Group: rule.Group, Subgroups: rule.Subgroups, RealmRole: rule.RealmRole, Apps: rule.Apps, Grant: rule.Grant,
		})
		path := item("rolemap.rules", i)
		subjects[fmt.Sprintf("rule %d", i+1)] = path
		l.checkAppIDs(path+".apps", rule.Apps)
		l.notBlank(path+".group", rule.Group == "", "groups")
		l.notBlank(path+".realm_role", rule.RealmRole == "", "realm roles")
	}

	var err error
	if c.mapper, err = rolemap.New(settings); err != nil {
		l.placeRolemapFaults(err, subjects)
	}
}

var rolemapSubject = regexp.MustCompile(`^(\w+ (?:\d+|"(?:\\.|[^"\\])*")): (.*)`)

func (l *loader) placeRolemapFaults(err error, subjects map[string]string) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		path, message := "roles", line
		if match := rolemapSubject.FindStringSubmatch(line); match != nil && subjects[match[1]] != "" {
			path, message = subjects[match[1]], match[2]
		}
		l.faultAt(l.originOf(path), path, "%s", message)
	}
}

func (l *loader) checkTenant(path, value string) {
	if err := rolemap.CheckTenant(value); err != nil {
		l.fault(path, "%v", err)
	}
}

// notBlank refuses a limit that was started but left empty: it reads as "none", yet would mean "any".
func (l *loader) notBlank(path string, empty bool, what string) {
	if empty && l.isWritten(path) {
		l.fault(path, "is empty, which would put no limit on %s: fill it in, or remove the key if that is meant", what)
	}
}

func (l *loader) checkRoleNames(path string, names []string) {
	for i, name := range names {
		if !slices.Contains(l.roleNames, name) {
			l.fault(item(path, i), "unknown role %q: %s", name, l.advise(name, l.roleNames, "define it under roles"))
		}
	}
}

func (l *loader) checkAppIDs(path string, ids []string) {
	l.notBlank(path, len(ids) == 0, "apps")
	for i, id := range ids {
		if _, ok := l.cfg.App(id); ok || id == Console {
			continue
		}
		known := []string{Console}
		for _, app := range l.cfg.Apps {
			known = append(known, app.ID)
		}
		l.fault(item(path, i), "unknown app %q: %s", id, l.advise(id, known, "use an id from apps, or "+Console))
	}
}

// advise is suggest, but spares the search once there are more faults than are shown.
func (l *loader) advise(word string, known []string, otherwise string) string {
	if len(l.faults) > maxFaults {
		return otherwise
	}
	return suggest(word, known, otherwise)
}

var permissionName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,63}$`)

func (l *loader) checkPermission(path, name string) {
	if !permissionName.MatchString(name) {
		l.fault(path, "a permission is 1 to 64 ASCII letters, digits, '.', '_', ':' or '-'")
	}
}
