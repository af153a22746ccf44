package rolemap_test

import (
	"fmt"
	"strings"
	"testing"

	"example.com/ssobroker/rolemap"
)

func TestExplain(t *testing.T) {
	m := newMapper(t, ruleConfig())
	for _, c := range []mapCase{
		{"shadowed tier", list{group("12", "7", "cms"), group("default", "7", "admin")}, realmRoles("cms", "admin"), `would give ["admin"], but tier 1 already won`},
		{"unknown name", list{group("12", "7", "ghost")}, realmRoles("ghost"), `no role is called ["ghost"]`},
		{"no claim", nil, nil, "no groups claim"},
		{"no realm roles", list{}, nil, "roles scope"},
		{"bare names", list{"role-cms"}, nil, "full.path"},
		{"other tenant", list{group("99", "7", "cms")}, nil, "another tenant's group"},
		{"group alone", list{group("12", "7", "cms")}, nil, `but not the realm role "ecommercen-v4-cms"`},
		{"realm role alone", list{}, realmRoles("cms"), `such as "/group-org-12/group-site-7/role-cms"`},
		{"no prefix", list{}, list{"cms"}, "lacks the prefix"},
		{"half a rule", list{"/Бухгалтерия"}, nil, "has the group but not the realm role"},
		{"the other half", list{}, list{"clerk"}, "has the realm role but not the group"},
		{"rule of another app", list{"/press"}, nil, `does not apply to the app "shop"`},
		{"claims are quoted", list{group("12", "7", "a\n\x1b")}, nil, `role-a\n\x1b"`},
	} {
		_, trace := m.Explain(rolemap.Claims{Groups: c.groups, RealmRoles: c.roles}, shop)
		if got := fmt.Sprint(trace); !strings.Contains(got, c.want) {
			t.Errorf("%s: %q is missing from %s", c.name, c.want, got)
		}
	}
	if _, trace := m.Explain(rolemap.Claims{}, rolemap.Target{Org: "a/b", Site: "7"}); !strings.Contains(fmt.Sprint(trace), "tiers with {org} are skipped") {
		t.Errorf("unfit org: got %v", trace)
	}
}
