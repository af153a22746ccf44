// Package testdata holds the Keycloak realm that the demo, Compose and the tests share.
package testdata

import _ "embed" // for the realm file

// Realm is keycloak-realm.json: realm acme, its client broker, and a user for
// each tier and each refusal. Every password is demo-password.
//
//go:embed keycloak-realm.json
var Realm []byte
