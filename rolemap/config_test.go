package rolemap_test

import (
	"fmt"
	"strings"
	"testing"

	"example.com/ssobroker/rolemap"
)

func TestRoles(t *testing.T) {
	m := newMapper(t, rolemap.Config{Roles: []rolemap.Role{
		{ID: 10, Name: "support", Home: "tickets?from=../x", Permissions: list{"auditView"}},
		{Name: "orders", Permissions: list{"refund"}},
	}})
	const want = "[{1 advisable advisable []} {2 developer advisable []} {3 admin advisable []} {4 cms category/category_admin []} " +
		"{5 products products_admin []} {6 orders orders_admin [refund]} {7 reporting eshop/reporting []} {8 marketing promo_admin []} " +
		"{9 media sliders/sliders_admin []} {10 support tickets?from=../x [auditView]}]"
	if got := fmt.Sprint(m.Roles()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if role, ok := m.Role("Orders"); ok {
		t.Errorf("found %v by another case", role)
	}
}

func TestMapperSharesNoMemory(t *testing.T) {
	cfg := rolemap.Config{
		Roles: []rolemap.Role{{Name: "cms", Permissions: list{"edit"}}},
		Rules: []rolemap.Rule{{RealmRole: "r", Apps: list{"shop"}, Grant: list{"cms"}}},
	}
	m, claims := newMapper(t, cfg), rolemap.Claims{RealmRoles: list{"r"}}
	role, _ := m.Role("cms")
	for _, shared := range []list{
		role.Permissions, m.Roles()[3].Permissions, m.Map(claims, shop).Roles[0].Permissions,
		cfg.Roles[0].Permissions, cfg.Rules[0].Apps, cfg.Rules[0].Grant,
	} {
		shared[0] = "admin"
	}
	if got := fmt.Sprint(m.Map(claims, shop).Roles); got != "[{4 cms category/category_admin [edit]}]" {
		t.Errorf("got %s", got)
	}
}

func TestNewRefuses(t *testing.T) {
	roles := func(roles ...rolemap.Role) rolemap.Config { return rolemap.Config{Roles: roles} }
	home := func(home string) rolemap.Config { return roles(rolemap.Role{Name: "cms", Home: home}) }
	template := func(text string) rolemap.Config { return rolemap.Config{Templates: list{text}} }
	rule := func(rule rolemap.Rule) rolemap.Config { return rolemap.Config{Rules: []rolemap.Rule{rule}} }
	cms := list{"cms"}
	for _, c := range []struct {
		cfg rolemap.Config
		why string
	}{
		{roles(rolemap.Role{Name: "x"}), "needs an id"},
		{roles(rolemap.Role{ID: 3, Name: "x"}), `id 3 already belongs to "admin"`},
		{roles(rolemap.Role{ID: 10, Name: "Admin"}), "only in case"},
		{roles(rolemap.Role{ID: 10, Name: "x,admin"}), "a name is"},
		{roles(rolemap.Role{ID: 10, Name: "x\n"}), "a name is"},
		{roles(rolemap.Role{Name: "cms"}, rolemap.Role{Name: "cms"}), "defined twice"},
		{roles(rolemap.Role{Name: "cms", Permissions: list{"a,b"}}), `permission "a,b"`},
		{home("https://example.com"), "below the app"},
		{home("//example.com"), "below the app"},
		{home(`/\example.com`), "below the app"},
		{home("a/%2E./.."), "below the app"},
		{home("..%2Fother"), "below the app"},
		{home("..;/other"), "below the app"},
		{home("100%"), "below the app"},
		{template("/{org}"), "needs {name}"},
		{template("/{tenant}/{name}"), "only placeholders"},
		{template("/{name"), "only placeholders"},
		{template("/{org}-{name}"), "at most one placeholder"},
		{rule(rolemap.Rule{Grant: cms}), "grant to everyone"},
		{rule(rolemap.Rule{RealmRole: "r", Subgroups: true, Grant: cms}), "subgroups needs a group"},
		{rule(rolemap.Rule{Group: "/", Subgroups: true, Grant: cms}), "end in a slash"},
		{rule(rolemap.Rule{Group: "/a~", Subgroups: true, Grant: cms}), "escaped slash"},
		{rule(rolemap.Rule{Group: "/a", Apps: list{""}, Grant: cms}), "empty id"},
		{rule(rolemap.Rule{Group: "/a"}), "grants nothing"},
		{rule(rolemap.Rule{Group: "/a", Grant: list{"ghost"}}), `unknown role "ghost"`},
	} {
		if _, err := rolemap.New(c.cfg); err == nil || !strings.Contains(err.Error(), c.why) {
			t.Errorf("%+v: got %v, want %q", c.cfg, err, c.why)
		}
	}
}

func TestNewReportsEveryFault(t *testing.T) {
	_, err := rolemap.New(rolemap.Config{Roles: []rolemap.Role{{Name: "x"}}, Templates: list{"/a"}, Rules: []rolemap.Rule{{Group: "/a"}}})
	for _, want := range (list{`role "x"`, `template "/a"`, "rule 1"}) {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q is missing from: %v", want, err)
		}
	}
}
