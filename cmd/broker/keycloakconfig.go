package main

import (
	"errors"
	"net/url"

	"example.com/ssobroker/internal/config"
	"example.com/ssobroker/internal/keycloakconfig"
)

type keycloakConfigCommand struct {
	WithSecret     bool   `help:"Include sso.client_secret. Without it, Keycloak makes one up for you to copy."`
	BackchannelURL string `help:"Where Keycloak reaches the broker, if not at public_url." placeholder:"URL"`
}

func (c keycloakConfigCommand) Run(settings *settingsFlags) error {
	if u, err := url.Parse(c.BackchannelURL); c.BackchannelURL != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return wrongCall("--backchannel-url is an http or https URL, such as http://broker:4180")
	}
	cfg, err := config.Load(settings.source())
	if err != nil {
		return err
	}
	if c.WithSecret && cfg.SSO.ClientSecret == "" {
		return errors.New("--with-secret needs sso.client_secret to be set")
	}
	return printJSON(keycloakconfig.Build(cfg, keycloakconfig.Options(c)))
}
