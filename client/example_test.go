package client_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"example.com/ssobroker/client"
)

func Example() {
	// Stands in for a broker that knows one person.
	broker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"active": true, "sub": "sso:1", "username": "orders.user", "roles": ["orders"]}`)
	}))
	defer broker.Close()

	auth, err := client.New(client.Config{
		BrokerURL: broker.URL,
		AppID:     "shop",
		AppSecret: "the app's secret",
		AppURL:    "https://shop.example.com",
	})
	if err != nil {
		log.Fatal(err)
	}
	greet := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		who, _ := client.FromContext(r.Context())
		fmt.Fprintln(w, "hello,", who.Username)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /orders", auth.RequireRole("orders", "admin")(greet))
	mux.Handle("GET /audit", auth.RequirePermission("auditView")(greet))
	app := http.NewCrossOriginProtection().Handler(auth.RequireLogin(mux))

	for _, path := range []string{"/orders", "/audit"} {
		request := httptest.NewRequest(http.MethodGet, path, nil)
		request.Header.Set("X-Admin-Token", "a token from POST /api/login")
		response := httptest.NewRecorder()
		app.ServeHTTP(response, request)
		fmt.Print(response.Code, " ", response.Body)
	}
	// Output:
	// 200 hello, orders.user
	// 403 {"error":"forbidden","message":"This needs the permission auditView."}
}
