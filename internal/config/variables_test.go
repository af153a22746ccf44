package config_test

import (
	"strings"
	"testing"

	"example.com/ssobroker/internal/config"
)

func TestEarlierVariablesWork(t *testing.T) {
	cfg := load(t, config.Source{EnvFile: "testdata/legacy.env"})
	equal(t, cfg.SSO.Enabled && cfg.Session.CookieSecure, true)
	equal(t, []string{cfg.SSO.Issuer, cfg.SSO.ClientID, cfg.SSO.ClientSecret, cfg.Org, cfg.Site, cfg.Session.CookieSameSite},
		[]string{"https://id.example.com/realms/acme", "panel", "client-hunter2", "0012", "7", "strict"})
	equal(t, cfg.Local.Users, []config.StaticUser{{Username: "oncall", Password: hash, Roles: []string{"admin"}}})

	cfg = load(t, config.Source{File: "testdata/full.yaml", Environ: []string{"APP_ADMIN_ADVISABLE_USERNAME=vendor", "APP_ADMIN_ADVISABLE_PWD=hunter2"}})
	equal(t, cfg.Local.Users[1:], []config.StaticUser{{Username: "vendor", Password: "hunter2", Roles: []string{"advisable"}}})
	equal(t, cfg.Warnings, []string{"APP_ADMIN_ADVISABLE_PWD: is plain text, and weak (the password is too short: use 12 characters or more, " +
		"or 8 with three of lower case, upper case, digits and symbols): replace it with the output of `broker hash`"})
}

func TestStrongestSourceWins(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "from-env", "from a file\n")
	cfg := load(t, config.Source{
		File:    write(t, "broker.yaml", "org: yaml\nsite: yaml\ndata_dir: yaml\nsso: {realm: yaml, client_id: yaml, client_secret: yaml}\nsuperadmin: {password_file: absent}"),
		EnvFile: write(t, ".env", "BROKER_ORG=file\nBROKER_SITE=file\nBROKER_SSO_REALM=file\n"),
		Environ: []string{
			"BROKER_ORG=env", "APP_SAAS_ORG_ID=alias", "APP_SAAS_SITE_ID=alias", "BROKER_SSO_REALM=", "BROKER_DATA_DIR=",
			"BROKER_SSO_CLIENT_SECRET_FILE=from-env", "BROKER_SUPERADMIN_PASSWORD=" + hash,
		},
	})
	equal(t, []string{cfg.Org, cfg.Site, cfg.SSO.Realm, cfg.DataDir, cfg.SSO.ClientID, cfg.SSO.ClientSecret, cfg.Superadmin.Password},
		[]string{"env", "alias", "file", "yaml", "yaml", "from a file", hash})
}

func TestVariableValues(t *testing.T) {
	for _, text := range []string{"openid,email", "openid email", `"openid, email"`, `["openid", "email"]`, "'openid','email'\r"} {
		equal(t, load(t, config.Source{Environ: []string{"BROKER_SSO_SCOPES=" + text}}).SSO.Scopes, []string{"openid", "email"})
	}
	equal(t, len(load(t, config.Source{Environ: []string{"BROKER_TRUSTED_PROXIES=[]"}}).TrustedProxies), 0)
}

func TestEnvFileSyntax(t *testing.T) {
	t.Chdir(t.TempDir())
	for line, want := range map[string]string{
		`NAME=a$b$$c`:                   `a$b$$c`,
		`  export   NAME = a b # note`:  `a b`,
		`NAME=#a#b`:                     `#a#b`,
		`NAME= # unset`:                 ``,
		`NAME=a=b"c`:                    `a=b"c`,
		`NAME='a\"$b # c' # note`:       `a\"$b # c`,
		`NAME="a\"\\\$b\n "`:            `a"\$b\n `,
		"OTHER=\"x\nNAME=inside\"\nA=b": ``,
		"NAME=first\nNAME=last":         `last`,
	} {
		file := write(t, ".env", strings.ReplaceAll(line, "NAME", "BROKER_SSO_CLIENT_SECRET"))
		if got := load(t, config.Source{EnvFile: file}).SSO.ClientSecret; got != want {
			t.Errorf("%s gives %q, want %q", line, got, want)
		}
	}
	for text, want := range map[string]string{
		"A='x\ny'\nhunter2":          ".env:3: expected NAME=value",
		"listen: :80":                ".env:1: …goes to --config",
		"\nA=\"hunter2\nB=c":         ".env:2: A: its quotes do not enclose",
		"A='hunter2'hunter2'":        ".env:1: A: its quotes do not enclose",
		"broker_listen=:80":          ".env:1: broker_listen: unknown variable: did you mean BROKER_LISTEN?",
		"#\nBROKER_SESSION_IDLE=900": ".env:2: BROKER_SESSION_IDLE: must be a time with a unit",
	} {
		_, err := config.Load(config.Source{EnvFile: write(t, ".env", text)})
		wantFaults(t, err, want)
	}
}

func TestBadVariables(t *testing.T) {
	for environ, want := range map[string]string{
		"BROKER_SSO_ENABLE=true":       "BROKER_SSO_ENABLE: unknown variable: did you mean BROKER_SSO_ENABLED?",
		"BROKER_PORT=8080":             "BROKER_PORT: unknown variable",
		"BROKER_APPS_0_SECRET=hunter2": "apps can be set only in the YAML file",
		"BROKER_SSO_ENABLED=maybe":     "BROKER_SSO_ENABLED: must be true or false",
		"BROKER_SECRET=hunter2":        "BROKER_SECRET: needs at least 32 characters",
		"BROKER_SSO_CLIENT_SECRET=hunter2;BROKER_SSO_CLIENT_SECRET_FILE=x":  "both client_secret and client_secret_file are set",
		`BROKER_SSO_CLIENT_SECRET="hunter2"`:                                "has quotes as part of its value",
		"BROKER_SSO_CLIENT_SECRET=hunter2\r":                                "holds a line break",
		"BROKER_SUPERADMIN_PASSWORD=${ROOT_PWD}":                            "never expanded",
		"BROKER_SUPERADMIN_PASSWORD==19=19456,t=2":                          "expanded as variables",
		"BROKER_SUPERADMIN_PASSWORD=" + strings.ReplaceAll(hash, "$", "$$"): "each $ is doubled",
		"APP_ADMIN_PWD=hunter2":                                             "APP_ADMIN_PWD: …set APP_ADMIN_USERNAME too",
	} {
		_, err := config.Load(config.Source{Environ: strings.Split(environ, ";")})
		wantFaults(t, err, want)
	}
}

func TestOtherProgramsVariablesAreLeftAlone(t *testing.T) {
	cfg := load(t, config.Source{Environ: []string{
		"PATH=/bin", "odd", "BROKER_TEST_MYSQL_URL=x", "BROKER_SERVICE_HOST=10.0.0.1", "BROKER_SERVICE_PORT=80", "BROKER_SERVICE_PORT_HTTP=80",
		"BROKER_PORT=tcp://10.0.0.1:80", "BROKER_PORT_80_TCP=tcp://10.0.0.1:80", "BROKER_PORT_80_TCP_PORT=80", "BROKER_REDIS_PORT=tcp://10.0.0.2:6379",
		"BROKER_REDIS_PORT_6379_TCP_ADDR=10.0.0.2", "APP_ADMIN_SSO_ENABLE=1",
	}})
	equal(t, cfg.Warnings, []string{"APP_ADMIN_SSO_ENABLE: is not read: did you mean APP_ADMIN_SSO_ENABLED?"})
}
