package main

import (
	"errors"
	"net/url"

	"example.com/ssobroker/internal/config"
	"example.com/ssobroker/internal/keycloakconfig"
)

type keycloakConfigCommand struct {
	WithSecret     bool   `help:"Include sso.client_secret. Without it, press Regenerate on the client's Credentials tab."`
	BackchannelURL string `help:"Where Keycloak reaches the broker, if not at public_url." placeholder:"URL"`
}

func (c keycloakConfigCommand) Run(settings *settingsFlags) error {
	if u, err := url.Parse(c.BackchannelURL); c.BackchannelURL != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return wrongCall("--backchannel-url is an http or https URL, such as http://broker:4180")
	}
	cfg, err := loadBeforeTheClientExists(settings.source())
	if err != nil {
		return err
	}
	if c.WithSecret && cfg.SSO.ClientSecret == "" {
		return errors.New("--with-secret needs sso.client_secret to be set")
	}
	return printJSON(keycloakconfig.Build(cfg, keycloakconfig.Options(c)))
}

// loadBeforeTheClientExists bears settings that are at fault only under sso, as they are while there is no client secret to give.
func loadBeforeTheClientExists(source config.Source) (*config.Config, error) {
	cfg, err := config.Load(source)
	if err != nil {
		source.Environ = append(source.Environ, "BROKER_SSO_ENABLED=false")
		if off, stillWrong := config.Load(source); stillWrong == nil {
			return off, nil
		}
	}
	return cfg, err
}
