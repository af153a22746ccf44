package rolemap_test

import (
	"strings"
	"testing"

	"example.com/ssobroker/rolemap"
)

const prefix = "ecommercen-v4-"

var shop = rolemap.Target{App: "shop", Org: "12", Site: "7"}

type list = []string

func group(org, site, name string) string {
	return "/group-org-" + org + "/group-site-" + site + "/role-" + name
}

func realmRoles(names ...string) (roles []string) {
	for _, name := range names {
		roles = append(roles, prefix+name)
	}
	return roles
}

func newMapper(t testing.TB, cfg rolemap.Config) *rolemap.Mapper {
	t.Helper()
	m, err := rolemap.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// outcome is the names of the roles, then the reason.
func outcome(result rolemap.Result) string {
	var names []string
	for _, role := range result.Roles {
		names = append(names, role.Name)
	}
	return strings.Join(names, ",") + result.Reason
}

type mapCase struct {
	name          string
	groups, roles []string
	want          string
}

func checkCases(t *testing.T, m *rolemap.Mapper, target rolemap.Target, cases []mapCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			if got := outcome(m.Map(rolemap.Claims{Groups: c.groups, RealmRoles: c.roles}, target)); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestTiers(t *testing.T) {
	all := realmRoles("orders", "products", "cms", "admin", "ghost")
	tiers := list{group("12", "7", "orders"), group("12", "default", "products"), group("default", "7", "cms"), group("default", "default", "admin")}
	checkCases(t, newMapper(t, rolemap.Config{RealmRolePrefix: prefix}), shop, []mapCase{
		{"tier 1 wins", tiers, all, "orders"},
		{"tier 2 wins", tiers[1:], all, "products"},
		{"tier 3 wins", tiers[2:], all, "cms"},
		{"tier 4 wins", tiers[3:], all, "admin"},
		{"all of a tier, by id, once", list{tiers[0], group("12", "7", "cms"), tiers[0]}, all, "cms,orders"},
		{"a group without its realm role does not win", tiers, realmRoles("admin"), "admin"},
		{"unknown beside known", list{group("12", "7", "ghost"), tiers[0]}, all, "orders"},
		{"unknown alone blocks later tiers", list{group("12", "7", "ghost"), tiers[3]}, all, "role_mismatch"},
		{"no claim", nil, all, "groups_claim_missing"},
		{"empty claim", list{}, all, "role_missing"},
		{"no realm role", tiers, nil, "role_missing"},
		{"realm role without the prefix", tiers, list{"orders"}, "role_missing"},
		{"bare prefix", list{group("12", "7", "")}, list{prefix}, "role_missing"},
		{"other tenants", list{group("123", "7", "admin"), group("12", "77", "admin"), group("7", "12", "admin")}, all, "role_missing"},
		{"near misses", list{
			tiers[0] + "/", tiers[0] + "/sub", tiers[0] + "-old", tiers[0] + " ", "/x" + tiers[0], tiers[0][1:],
			strings.ToUpper(tiers[0]), "role-orders", "/group-org-12~/group-site-7/role-orders", "/x," + tiers[0], "",
		}, all, "role_missing"},
	})
}

func TestUnfitTenantGetsOnlyTheDefaults(t *testing.T) {
	m := newMapper(t, rolemap.Config{RealmRolePrefix: prefix})
	for _, org := range (list{"", "12/x", "12~", "{site}"}) {
		checkCases(t, m, rolemap.Target{Org: org, Site: "7"}, []mapCase{
			{org, list{group(org, "7", "admin"), group("7", "7", "admin"), group("default", "7", "cms")}, realmRoles("admin", "cms"), "cms"},
		})
	}
}

func TestOwnTemplates(t *testing.T) {
	checkCases(t, newMapper(t, rolemap.Config{Templates: list{"/{org}/{org}-team/{name}", "panel-{name}-users"}}), shop, []mapCase{
		{"path", list{"/12/12-team/cms"}, list{"cms"}, "cms"},
		{"a repeated placeholder has one value", list{"/34/12-team/cms", "/12/34-team/cms"}, list{"cms"}, "role_missing"},
		{"bare name", list{"panel-cms-users"}, list{"cms"}, "cms"},
		{"standard tiers are gone", list{group("12", "7", "cms")}, list{"cms"}, "role_missing"},
	})
	checkCases(t, newMapper(t, rolemap.Config{Templates: list{}}), shop, []mapCase{
		{"no tiers", list{group("12", "7", "cms")}, list{"cms"}, "role_missing"},
	})
}

func ruleConfig() rolemap.Config {
	return rolemap.Config{RealmRolePrefix: prefix, Rules: []rolemap.Rule{
		{Group: "/ops/admin", Grant: list{"admin"}},
		{Group: "/platform", Subgroups: true, Grant: list{"developer"}},
		{RealmRole: "auditor", Grant: list{"reporting"}},
		{Group: "/Бухгалтерия", RealmRole: "clerk", Grant: list{"orders", "cms"}},
		{Group: "/press", Apps: list{"blog"}, Grant: list{"media"}},
	}}
}

func TestRules(t *testing.T) {
	m := newMapper(t, ruleConfig())
	checkCases(t, m, shop, []mapCase{
		{"group", list{"/ops/admin"}, nil, "admin"},
		{"lookalikes", list{"/ops~/admin", "/ops/admin-old", "/sales/admin", "/x,admin", "/ops/admin/sub", "/ops"}, nil, "role_missing"},
		{"subgroups include the group", list{"/platform"}, nil, "developer"},
		{"subgroup", list{"/platform/sre/oncall"}, nil, "developer"},
		{"not subgroups", list{"/platform-old", "/platform~/sre", "/x/platform"}, nil, "role_missing"},
		{"realm role needs no groups claim", nil, list{"auditor"}, "reporting"},
		{"realm role is taken whole", list{}, realmRoles("auditor"), "role_missing"},
		{"both conditions", list{"/Бухгалтерия"}, list{"clerk"}, "cms,orders"},
		{"only the group", list{"/Бухгалтерия"}, nil, "role_missing"},
		{"only the realm role", list{}, list{"clerk"}, "role_missing"},
		{"another app's rule", list{"/press"}, nil, "role_missing"},
		{"adds to a tier", list{group("12", "7", "orders"), "/platform"}, realmRoles("orders"), "developer,orders"},
		{"outweighs a mismatch", list{group("12", "7", "ghost"), "/platform"}, realmRoles("ghost"), "developer"},
	})
	checkCases(t, m, rolemap.Target{App: "blog"}, []mapCase{{"this app's rule", list{"/press"}, nil, "media"}})
}
