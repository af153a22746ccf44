package proxies

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
)

// Traefik and Envoy are not run. These stand-ins read the shipped configs, send the
// requests that each proxy documents, and do with the answers what it documents.

// node is a part of a YAML file.
type node struct{ value any }

func parse(t *testing.T, text string) (n node) {
	if err := yaml.Unmarshal([]byte(text), &n.value); err != nil {
		t.Fatal(err)
	}
	return n
}

// at follows keys and indexes. What is not there is an empty node.
func (n node) at(path ...any) node {
	for _, step := range path {
		if index, ok := step.(int); ok && index < len(n.items()) {
			n = n.items()[index]
		} else {
			fields, _ := n.value.(map[string]any)
			n = node{fields[fmt.Sprint(step)]}
		}
	}
	return n
}

func (n node) items() (items []node) {
	list, _ := n.value.([]any)
	for _, value := range list {
		items = append(items, node{value})
	}
	return items
}

func (n node) String() string { return fmt.Sprint(n.value) }

// matches is Envoy's ListStringMatcher, which sees header names in lower case.
func (n node) matches(name string) bool {
	return slices.ContainsFunc(n.at("patterns").items(), func(pattern node) bool {
		expression := pattern.at("safe_regex", "regex")
		return pattern.at("exact").String() == strings.ToLower(name) ||
			expression.value != nil && regexp.MustCompile("^(?:"+expression.String()+")$").MatchString(strings.ToLower(name))
	})
}

// dropNamedByConnection is done by both proxies as a request arrives.
func dropNamedByConnection(header http.Header) {
	if strings.EqualFold(header.Get("Upgrade"), "websocket") {
		header.Set("Connection", "Upgrade")
		return
	}
	for name := range strings.SplitSeq(header.Get("Connection"), ",") {
		header.Del(strings.TrimSpace(name))
	}
	header.Del("Connection")
}

func passOn(w http.ResponseWriter, r *http.Request, addr string) {
	(&httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host, r.Out.URL.RawQuery = "http", addr, r.In.URL.RawQuery
		},
	}).ServeHTTP(w, r)
}

type verdict struct {
	status int
	header http.Header
	body   []byte
}

// ask gives status 0 if there is no answer.
func ask(ctx context.Context, method, address, host string, header http.Header) verdict {
	request, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return verdict{}
	}
	request.Host, request.Header = host, header
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return verdict{}
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return verdict{response.StatusCode, response.Header, body}
}

func (v verdict) relay(w http.ResponseWriter) {
	maps.Copy(w.Header(), v.header)
	w.WriteHeader(v.status)
	_, _ = w.Write(v.body)
}

func startTraefik(t *testing.T, s *site) {
	if file := parse(t, s.shipped(t, "traefik/traefik.yml")).at("providers", "file", "filename").String(); !strings.HasSuffix(file, "/broker.yml") {
		t.Fatalf("traefik.yml loads %s", file)
	}
	config := parse(t, s.shipped(t, "traefik/broker.yml")).at("http")
	rule := regexp.MustCompile("^Host\\(`(.*?)`\\)(?: && !PathPrefix\\(`(.*)`\\))?$")
	s.serve(t, s.addr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dropNamedByConnection(r.Header)
		r.Header.Del("X-Forwarded-For")
		for name := range config.at("routers").value.(map[string]any) {
			router := config.at("routers", name)
			if parts := rule.FindStringSubmatch(router.at("rule").String()); parts[1] != r.Host || parts[2] != "" && strings.HasPrefix(r.URL.Path, parts[2]) {
				continue
			}
			for _, middleware := range router.at("middlewares").items() {
				if !traefikForwardAuth(w, r, config.at("middlewares", middleware, "forwardAuth")) {
					return
				}
			}
			passOn(w, r, strings.TrimPrefix(config.at("services", router.at("service"), "loadBalancer", "servers", 0, "url").String(), "http://"))
			return
		}
		http.NotFound(w, r)
	}))
}

func traefikForwardAuth(w http.ResponseWriter, r *http.Request, settings node) (allowed bool) {
	header, scheme := r.Header.Clone(), "https"
	if header.Get("Upgrade") != "" {
		scheme = "wss"
	}
	header.Del("Upgrade")
	header.Del("Connection")
	for name, value := range map[string]string{"Method": r.Method, "Proto": scheme, "Host": r.Host, "Uri": r.URL.RequestURI(), "For": "127.0.0.1"} {
		if header.Get("X-Forwarded-"+name) == "" || settings.at("trustForwardHeader").value != true {
			header.Set("X-Forwarded-"+name, value)
		}
	}
	answer := ask(r.Context(), http.MethodGet, settings.at("address").String(), "", header)
	if answer.status == 0 {
		answer.status = http.StatusInternalServerError
	}
	if answer.status/100 != 2 {
		answer.relay(w)
		return false
	}
	for _, name := range settings.at("authResponseHeaders").items() {
		r.Header.Del(name.String())
		for _, value := range answer.header.Values(name.String()) {
			r.Header.Add(name.String(), value)
		}
	}
	return true
}

func startEnvoy(t *testing.T, s *site) {
	config := parse(t, s.shipped(t, "envoy/envoy.yaml")).at("static_resources")
	manager := config.at("listeners", 0, "filter_chains", 0, "filters", 0, "typed_config")
	filter, clusters := manager.at("http_filters", 0), map[string]string{}
	for _, cluster := range config.at("clusters").items() {
		socket := cluster.at("load_assignment", "endpoints", 0, "lb_endpoints", 0, "endpoint", "address", "socket_address")
		clusters[cluster.at("name").String()] = socket.at("address").String() + ":" + socket.at("port_value").String()
	}
	s.serve(t, s.addr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		dropNamedByConnection(r.Header)
		r.Header.Set("X-Forwarded-Proto", "https")
		for _, host := range manager.at("route_config", "virtual_hosts").items() {
			if host.at("domains", 0).String() != r.Host {
				continue
			}
			if host.at("typed_per_filter_config", filter.at("name"), "disabled").value != true && !envoyExtAuthz(w, r, filter.at("typed_config"), clusters) {
				return
			}
			for _, name := range manager.at("route_config", "request_headers_to_remove").items() {
				r.Header.Del(name.String())
			}
			routes := host.at("routes").items()
			route := routes[slices.IndexFunc(routes, func(route node) bool { return strings.HasPrefix(r.RequestURI, route.at("match", "prefix").String()) })]
			if cluster := route.at("route", "cluster"); cluster.value != nil {
				passOn(w, r, clusters[cluster.String()])
				return
			}
		}
		http.NotFound(w, r)
	}))
}

func envoyExtAuthz(w http.ResponseWriter, r *http.Request, settings node, clusters map[string]string) (allowed bool) {
	service, header := settings.at("http_service"), r.Header.Clone()
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return name != "Authorization" && !settings.at("allowed_headers").matches(name)
	})
	address := "http://" + clusters[service.at("server_uri", "cluster").String()] + service.at("path_prefix").String() + r.RequestURI
	switch answer := ask(r.Context(), r.Method, address, r.Host, header); {
	case answer.status == http.StatusOK:
		for name, values := range answer.header {
			if service.at("authorization_response", "allowed_upstream_headers").matches(name) {
				r.Header[name] = values
			}
		}
		for name := range strings.SplitSeq(answer.header.Get("X-Envoy-Auth-Headers-To-Remove"), ",") {
			r.Header.Del(name)
		}
		return true
	case answer.status != 0 && answer.status < http.StatusInternalServerError:
		answer.relay(w)
	case settings.at("failure_mode_allow").value == true:
		return true
	case settings.at("status_on_error", "code").String() == "ServiceUnavailable":
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		w.WriteHeader(http.StatusForbidden)
	}
	return false
}
