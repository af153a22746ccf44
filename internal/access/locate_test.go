package access

import (
	"fmt"
	"net/url"
	"path"
	"strings"
	"testing"

	"example.com/ssobroker/internal/config"
	"example.com/ssobroker/internal/web"
)

func testApps(t testing.TB) *Apps {
	cfg, err := config.Parse([]byte(`
public_url: https://shop.test/sso
apps:
  - id: shop
    url: https://shop.test/admin
    rules:
      - {path: /health, public: true}
      - {path: /orders, roles: [orders]}
      - {path: /chaos, methods: [POST], permission: chaos}
      - {path: /reports, methods: [GET], roles: [reporting]}
      - {path: /Бухгалтерия/my files, roles: [reporting]}
  - {id: inner, url: "https://shop.test/admin/tools"}
  - {id: blog, url: "http://blog.test:8080", rules: [{path: /, roles: [cms]}]}
`))
	if err != nil {
		t.Fatal(err)
	}
	return NewApps(cfg, web.NewSite(cfg))
}

func located(apps *Apps, method, raw string) string {
	target, refusal := apps.Locate(method, SplitURL(raw))
	switch {
	case refusal != nil:
		return refusal.Code
	case target.Rule == nil:
		return target.App.ID
	}
	return fmt.Sprint(target.App.ID, " ", target.Rule.Number)
}

func TestLocate(t *testing.T) {
	apps := testApps(t)
	const shop = "https://shop.test/admin"
	for want, urls := range map[string][]string{
		"shop": {shop, shop + "/", shop + "?x=/health", shop + "/healthz", shop + "/ordersx", shop + "/x?/health", shop + "/chaos",
			shop + "/files/a%2Fb", shop + "/100%25", shop + "//x", shop + "/a;b", shop + "/v1.", shop + "/Other",
			"https://SHOP.test:443/admin", "wss://shop.test/admin/socket", "HTTPS://shop.test/admin"},
		"shop 1": {shop + "/health", shop + "/health/", shop + "/health/deep", shop + "/health?x=../orders"},
		"shop 2": {shop + "/orders", shop + "/orders/1?public=/health", shop + "/orders/a%20b", shop + "/orders/./1"},
		"shop 4": {shop + "/reports"},
		"shop 5": {shop + "/" + url.PathEscape("Бухгалтерия") + "/my%20files/1", shop + "/Бухгалтерия/my%20files"},
		"inner":  {shop + "/tools", shop + "/tools/health"},
		"blog 1": {"http://blog.test:8080", "http://blog.test:8080?q", "ws://blog.test:8080/x/../y"},
		"app_unknown": {"https://shop.test", "https://shop.test/administrator", "http://shop.test/admin", "https://shop.test:8443/admin",
			"https://shop.test.evil.test/admin", "https://shop.test@evil.test/admin", "https://u@shop.test/admin", "https://shop.test//admin",
			"https://shop.test/sso/login", "http://blog.test/", "https://shop.test,evil.test/admin", "https://ſhop.test/admin"},
		"url_invalid": {"", "/admin", "shop.test/admin", "ftp://shop.test/admin", "https:///admin", shop + "/%zz", shop + "/%", shop + "/orders#/health",
			shop + "/health#", shop + "/health%00", shop + "/health/%0d%0a", shop + "/x%2500", shop + "/a\tb", shop + "/" + strings.Repeat("a", MaxURLBytes)},
		"path_ambiguous": {shop + "/health/../orders", shop + "/health/%2e%2e/orders", shop + "/health/.%2E/x", shop + "/health%2f..%2forders",
			shop + "/health/..%2fx", shop + "/health/%252e%252e/x", shop + "/health/..;/orders", shop + `/health/..\orders`, shop + "/health/..%5cx",
			shop + "/health//../x", shop + "//orders", shop + "/./orders", shop + "/orders;x", shop + "/health;/x", shop + "/Orders", shop + "/HEALTH",
			shop + "/%6frders", shop + "/%68ealth", shop + "/orders%2f1", shop + "/orders%3f/x", shop + "/orders%23", shop + "/orders.", shop + "/orders%20",
			shop + "/x/../orders", shop + "/..", shop + "/x/../tools", shop + "/Tools", "https://shop.test/ADMIN/orders", shop + "/orderſ", shop + "/ｏrders"},
	} {
		for _, raw := range urls {
			if got := located(apps, "GET", raw); got != want {
				t.Errorf("%.80q: got %s, want %s", raw, got, want)
			}
		}
	}
	for _, c := range [][3]string{
		{"POST", "/chaos", "shop 3"}, {"post", "/chaos", "shop 3"}, {"HEAD", "/reports", "shop 4"}, {"POST", "/reports", "shop"},
		{"", "/chaos", "method_unknown"}, {"", "/orders", "shop 2"},
	} {
		if got := located(apps, c[0], shop+c[1]); got != c[2] {
			t.Errorf("%v: got %s", c, got)
		}
	}
}

func TestOwner(t *testing.T) {
	apps := testApps(t)
	for raw, want := range map[string]string{
		"https://shop.test/admin/Orders?a#b": "shop", "https://shop.test/admin/tools/": "inner", "https://shop.test/sso/account": "console",
		"https://shop.test/admin/../other": "", "https://shop.test/sso/%2e%2e/x": "", "https://shop.test/": "", "wss://shop.test/admin": "",
		`https://shop.test\@evil.test/admin`: "", "javascript://shop.test/admin": "",
	} {
		var got string
		if app := apps.Owner(SplitURL(raw)); app != nil {
			got = app.ID
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", raw, got, want)
		}
	}
}

// A path that is let through must fall under the same rule when the standard library cleans it.
func FuzzLocate(f *testing.F) {
	for _, seed := range []string{"/health", "/health/../orders", "/a%2fb;c", "/orders/%2e", `/\`} {
		f.Add(seed)
	}
	apps := testApps(f)
	f.Fuzz(func(t *testing.T, rest string) {
		sent, _, _ := strings.Cut("/admin"+rest, "?")
		target, refusal := apps.Locate("GET", URL{"https", "shop.test", sent})
		if refusal != nil {
			return
		}
		decoded, err := url.PathUnescape(sent)
		if err != nil {
			t.Fatalf("%q was accepted", sent)
		}
		for _, reading := range []string{decoded, path.Clean(decoded), path.Clean(strings.ReplaceAll(decoded, `\`, "/"))} {
			if app, rule, _ := match(apps.onHost("https", "shop.test"), "https", "GET", reading); app != target.App || rule != target.Rule {
				t.Fatalf("%q passes under another rule than its reading %q", sent, reading)
			}
		}
	})
}

func TestHeaderValuesAreEncoded(t *testing.T) {
	for value, want := range map[string]string{
		"orders.user@example.com": "orders.user@example.com", "a b+c": "a b+c", "Tëst 试": "T%C3%ABst %E8%AF%95",
		"x,admin": "x%2Cadmin", "100%": "100%25", "a\r\nX-Auth-Roles: admin": "a%0D%0AX-Auth-Roles: admin", " root ": "%20root%20",
	} {
		if got := encodeHeader(value); got != want {
			t.Errorf("%q: got %q, want %q", value, got, want)
		}
	}
}
