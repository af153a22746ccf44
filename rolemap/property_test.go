package rolemap_test

import (
	"flag"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"example.com/ssobroker/rolemap"
)

// check runs a property from a fixed seed, unless -rapid.seed gives another.
func check(t *testing.T, property func(*rapid.T)) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}

func someNames() list { return list{"admin", "orders", "cms", "ghost"} }

func groupsOf(orgs, sites list) *rapid.Generator[list] {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) string {
		return group(rapid.SampledFrom(orgs).Draw(t, "org"), rapid.SampledFrom(sites).Draw(t, "site"), rapid.SampledFrom(someNames()).Draw(t, "name"))
	}), 1, 8)
}

func drawClaims(t *rapid.T) rolemap.Claims {
	forRules := rapid.SliceOfN(rapid.SampledFrom(list{"/ops/admin", "/platform/sre", "/Бухгалтерия", "bare"}), 0, 2)
	return rolemap.Claims{
		Groups:     append(groupsOf(list{"12", "default", "34"}, list{"7", "default", "9"}).Draw(t, "groups"), forRules.Draw(t, "more")...),
		RealmRoles: rapid.SliceOfN(rapid.SampledFrom(append(realmRoles(someNames()...), "auditor", "clerk", "cms")), 0, 10).Draw(t, "roles"),
	}
}

func TestClaimOrderNeverMatters(t *testing.T) {
	m := newMapper(t, ruleConfig())
	check(t, func(t *rapid.T) {
		claims := drawClaims(t)
		result, trace := m.Explain(claims, shop)
		shuffledResult, shuffledTrace := m.Explain(rolemap.Claims{
			Groups:     rapid.Permutation(slices.Repeat(claims.Groups, 2)).Draw(t, "shuffled groups"),
			RealmRoles: rapid.Permutation(claims.RealmRoles).Draw(t, "shuffled roles"),
		}, shop)
		if !reflect.DeepEqual(result, shuffledResult) || !reflect.DeepEqual(trace, shuffledTrace) {
			t.Fatalf("%v %v\nbecame\n%v %v", result, trace, shuffledResult, shuffledTrace)
		}
	})
}

func TestAnotherTenantsGroupsNeverGrant(t *testing.T) {
	m := newMapper(t, ruleConfig())
	others := list{"1", "120", "012", "12 ", "12~", "77", "", "Default", "{org}", "12/group-site-7", "１２"}
	foreign := rapid.OneOf(groupsOf(others, list{"7", "default"}), groupsOf(list{"12", "default"}, others))
	check(t, func(t *rapid.T) {
		claims, extra := drawClaims(t), foreign.Draw(t, "foreign")
		if got := outcome(m.Map(rolemap.Claims{Groups: extra, RealmRoles: realmRoles(someNames()...)}, shop)); got != rolemap.ReasonRoleMissing {
			t.Fatalf("alone they gave %s", got)
		}
		before := outcome(m.Map(claims, shop))
		claims.Groups = append(claims.Groups, extra...)
		if after := outcome(m.Map(claims, shop)); after != before {
			t.Fatalf("they turned %s into %s", before, after)
		}
	})
}

func TestTraceAccountsForEveryRole(t *testing.T) {
	m := newMapper(t, ruleConfig())
	check(t, func(t *rapid.T) {
		result, trace := m.Explain(drawClaims(t), shop)
		traced, granted := map[string]bool{}, map[string]bool{}
		for _, step := range trace.Steps {
			for _, name := range step.Granted {
				traced[name] = true
			}
		}
		for _, role := range result.Roles {
			granted[role.Name] = true
		}
		if !reflect.DeepEqual(traced, granted) {
			t.Fatalf("traced %v, granted %v", traced, granted)
		}
	})
}

// FuzzGroupPath compares the matcher with the plain definition: a group grants a role only
// when it equals a tier's path, written out in full.
func FuzzGroupPath(f *testing.F) {
	f.Add(group("12", "7", "admin"), "12", "7")
	f.Add(group("default", "default", "admin"), "", "")
	f.Add(group("12~", "7", "admin"), "12~", "7")
	f.Add(group("a/b", "7", "admin"), "a/b", "7")
	f.Add(group("Бух", "default", "admin"), "Бух", "\xff")
	f.Add(group("12", "7", "admin/"), "12", "7")
	f.Add("/x,admin", "{name}", "7")
	m := newMapper(f, rolemap.Config{RealmRolePrefix: prefix})
	f.Fuzz(func(t *testing.T, path, org, site string) {
		want := rolemap.ReasonRoleMissing
		for _, o := range (list{org, "default"}) {
			for _, s := range (list{site, "default"}) {
				if rolemap.CheckTenant(o) == nil && rolemap.CheckTenant(s) == nil && path == group(o, s, "admin") {
					want = "admin"
				}
			}
		}
		result, trace := m.Explain(rolemap.Claims{Groups: list{path}, RealmRoles: realmRoles("admin")}, rolemap.Target{Org: org, Site: site})
		if got := outcome(result); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if hints := strings.Join(trace.NearMisses, " "); strings.ContainsAny(hints, "\n\r\x1b") {
			t.Errorf("control characters in %q", hints)
		}
	})
}
