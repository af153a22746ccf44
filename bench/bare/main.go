// Command bare is the benchmark's yardstick: a net/http handler that reads a cookie and sets four headers.
package main

import (
	"log"
	"net/http"
	"os"
)

func main() {
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		cookie, err := r.Cookie("broker_session")
		if err != nil {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("X-Auth-Subject", cookie.Value)
		w.Header().Set("X-Auth-User", "orders.user")
		w.Header().Set("X-Auth-Email", "orders.user@example.com")
		w.Header().Set("X-Auth-Roles", "orders")
	})))
}
