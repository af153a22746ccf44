package fallback_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"example.com/ssobroker/fallback"
)

func Example() {
	static, err := fallback.NewStatic([]fallback.StaticAccount{
		{Username: "oncall", Password: "better kept as a hash", Roles: []string{"admin"}},
	}, fallback.StaticOptions{})
	if err != nil {
		log.Fatal(err)
	}
	logins := fallback.New(fallback.Options{Providers: []fallback.Provider{static}, Attempts: 2})

	for _, password := range []string{"better kept as a hash", "a guess", "another guess"} {
		attempt := fallback.Attempt{Name: "OnCall", Password: password, Address: netip.MustParseAddr("192.0.2.1")}
		if account, err := logins.Login(context.Background(), attempt); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(account.Subject(), account.Roles)
		}
	}
	// Output:
	// config:oncall [admin]
	// wrong username, password or code
	// too many failed attempts: try again in 15m0s
}
