package rolemap_test

import (
	"fmt"
	"log"

	"example.com/ssobroker/rolemap"
)

func Example() {
	mapper, err := rolemap.New(rolemap.Config{RealmRolePrefix: "ecommercen-v4-"})
	if err != nil {
		log.Fatal(err)
	}
	claims := rolemap.Claims{
		Groups:     []string{"/group-org-12/group-site-7/role-orders"},
		RealmRoles: []string{"ecommercen-v4-orders"},
	}

	role := mapper.Map(claims, rolemap.Target{App: "shop", Org: "12", Site: "7"}).Roles[0]
	fmt.Println(role.Name, role.Home)

	result, trace := mapper.Explain(claims, rolemap.Target{App: "blog", Org: "34", Site: "9"})
	fmt.Println(result.Reason)
	fmt.Println(trace.NearMisses[0])
	// Output:
	// orders orders_admin
	// role_missing
	// "/group-org-12/group-site-7/role-orders" is another tenant's group: this app is org "34", site "9"
}
