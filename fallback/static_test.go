package fallback

import (
	"context"
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func bcryptOf(t *testing.T, password string) string {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	return string(hash)
}

func mustStatic(t *testing.T, options StaticOptions, accounts ...StaticAccount) *Static {
	t.Helper()
	s, err := NewStatic(accounts, options)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestStaticLogin(t *testing.T) {
	hash := bcryptOf(t, "right")
	s := mustStatic(t, StaticOptions{}, StaticAccount{Username: "OnCall", Email: "ops@example.com", Password: hash}, StaticAccount{Username: "empty"})
	a := New(Options{Providers: []Provider{s}})
	account, err := a.Login(t.Context(), Attempt{Name: "OPS@example.com", Password: "right"})
	if err != nil || account.Subject() != "config:OnCall" || !account.BreakGlass {
		t.Errorf("got %+v, %v", account, err)
	}
	for _, attempt := range []Attempt{{Name: "oncall", Password: hash}, {Name: "oncall"}, {Name: "empty"}} {
		if _, err := a.Login(t.Context(), attempt); !errors.Is(err, ErrInvalidCredentials) {
			t.Errorf("%+v: %v", attempt, err)
		}
	}
	for _, id := range []string{"oncall", "ops@example.com", "empty"} {
		if _, ok := s.Account(id); ok {
			t.Errorf("%q is taken for an id", id)
		}
	}
	if _, err := s.FindSubject(t.Context(), "OnCall"); !errors.Is(err, ErrNotFound) {
		t.Errorf("a subject without its provider: %v", err)
	}
}

func TestStaticStampFollowsThePasswordAlone(t *testing.T) {
	stamp := func(password string, roles ...string) string {
		account, _ := mustStatic(t, StaticOptions{}, StaticAccount{Username: "oncall", Password: password, Roles: roles}).Account("oncall")
		return account.Stamp
	}
	for _, pair := range [][2]string{{"one plain", "another plain"}, {bcryptOf(t, "one"), bcryptOf(t, "another")}} {
		if first := stamp(pair[0]); first != stamp(pair[0], "admin") || first == stamp(pair[1]) {
			t.Errorf("stamps of %q", pair)
		}
	}
}

func TestStaticFaultsAreReportedTogetherWithoutSecrets(t *testing.T) {
	hash := bcryptOf(t, "right")
	_, err := NewStatic([]StaticAccount{
		{Username: "a", Email: "a@example.com", Password: hash, TOTPSecret: "hush-1"},
		{Username: "A@example.com", Password: hash, RecoveryCodes: []string{"hush-2"}},
		{Username: " ", Password: "$2y$10$hush"},
	}, StaticOptions{})
	for _, want := range []string{"base32", `"a" already signs in`, "recovery code 1 is not a hash", "is empty", "unusable password hash"} {
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("want %q in: %v", want, err)
		}
	}
}

func TestStaticRecoveryCodeAndItsRecord(t *testing.T) {
	for _, c := range []struct {
		first bool
		err   error
		want  string
	}{{true, nil, "ok"}, {false, nil, "invalid"}, {false, errDown, "ok"}} {
		s := mustStatic(t, StaticOptions{
			Verify:      func(context.Context, string, string) (bool, error) { return true, nil },
			RecordSpend: func(context.Context, string) (bool, error) { return c.first, c.err },
		}, StaticAccount{Username: "oncall", Password: bcryptOf(t, "x"), TOTPSecret: secret, RecoveryCodes: []string{hashRecoveryCode(compact(recoveryCode))}})
		a := New(Options{Providers: []Provider{s}})
		for _, want := range []string{c.want, "invalid"} {
			if _, err := a.Login(t.Context(), Attempt{Name: "oncall", Code: recoveryCode}); outcome(err) != want {
				t.Errorf("record says %v, %v: got %v, want %s", c.first, c.err, err, want)
			}
		}
	}
}
