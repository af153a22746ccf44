// Package pages renders the broker's HTML from embedded templates. A file of the
// same name in branding.templates_dir takes the place of one of ours.
package pages

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"example.com/ssobroker/internal/config"
	"example.com/ssobroker/internal/web"
)

//go:embed templates static
var files embed.FS

const layoutFile = "layout.html"

// View is what a template sees.
type View struct {
	Title string
	// Viewer is nil on the pages that stand alone, such as the login form.
	Viewer *Viewer
	// LeavesSite is set where a form's answer redirects to an app or the provider.
	LeavesSite bool
	// Data is the page's own.
	Data any

	// Brand, Logo and RequestID are filled in by Render.
	Brand, Logo, RequestID string
}

// Viewer is the signed-in person whom the page's frame is for.
type Viewer struct {
	Name    string
	Links   []Link
	Banners []string
}

// Link is an entry of the navigation.
type Link struct {
	Label, Route string
	Current      bool
}

// Renderer writes pages.
type Renderer struct {
	site    *web.Site
	logger  *slog.Logger
	brand   string
	assets  map[string]asset
	builtIn map[string]*template.Template
	own     map[string]*template.Template
}

// New reads the operator's logo and templates, and fails if they cannot be used.
func New(site *web.Site, branding config.Branding, logger *slog.Logger) (*Renderer, error) {
	p := &Renderer{site: site, logger: logger, brand: branding.Name}
	var err error
	if p.assets, err = loadAssets(branding); err != nil {
		return nil, err
	}
	if p.builtIn, err = p.parse(""); err != nil {
		return nil, err
	}
	if branding.TemplatesDir != "" {
		if p.own, err = p.parse(branding.TemplatesDir); err != nil {
			return nil, fmt.Errorf("branding.templates_dir: %w", err)
		}
	}
	return p, nil
}

// parse joins each page with the layout, taking from ownDir the files that are there.
func (p *Renderer) parse(ownDir string) (map[string]*template.Template, error) {
	read := func(name string) (string, error) {
		text, err := files.ReadFile("templates/" + name)
		if own, ownErr := os.ReadFile(filepath.Join(ownDir, name)); ownDir != "" && !os.IsNotExist(ownErr) {
			text, err = own, ownErr
		}
		return strings.TrimPrefix(string(text), "\uFEFF"), err
	}
	add := func(to *template.Template, name string) error {
		text, err := read(name)
		if err == nil {
			_, err = to.New(name).Parse(text)
		}
		return err
	}
	layout := template.New("").Funcs(p.functions())
	if err := add(layout, layoutFile); err != nil {
		return nil, err
	}
	entries, _ := fs.ReadDir(files, "templates") // embedded, so it is there
	pages := map[string]*template.Template{}
	for _, entry := range entries {
		if entry.Name() == layoutFile {
			continue
		}
		page, err := layout.Clone()
		if err == nil {
			err = add(page, entry.Name())
		}
		if err != nil {
			return nil, err
		}
		pages[strings.TrimSuffix(entry.Name(), ".html")] = page
	}
	return pages, nil
}

func (p *Renderer) functions() template.FuncMap {
	return template.FuncMap{
		// Links are absolute, as a proxy may show an error page at an app's address.
		"url":   p.site.Link,
		"path":  func(route string) string { return p.site.Prefix + route },
		"asset": p.assetURL,
		"join":  strings.Join,
		"time":  func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") },
	}
}

// Render writes the page of that name.
func (p *Renderer) Render(w http.ResponseWriter, status int, name string, view View) error {
	view.Brand, view.Logo, view.RequestID = p.brand, p.assetURL(logoAsset), web.RequestID(w)
	var body bytes.Buffer
	if own := p.own[name]; own != nil {
		// A mistake in the operator's template must not close the break-glass door.
		if err := own.ExecuteTemplate(&body, layoutFile, view); err != nil {
			p.logger.Error("a template in branding.templates_dir failed, so the built-in one is used", "error", err)
			body.Reset()
		}
	}
	if body.Len() == 0 {
		if err := p.builtIn[name].ExecuteTemplate(&body, layoutFile, view); err != nil {
			return err
		}
	}
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Frame-Options", "DENY")
	header.Set("Content-Security-Policy", p.policy(view.LeavesSite))
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // fails only when the caller has gone
	return nil
}

// policy leaves out form-action where a form leaves the site: browsers apply it to
// every redirect that follows, and an app may send the person on anywhere.
func (p *Renderer) policy(leavesSite bool) string {
	own := "'self'"
	if !strings.Contains(p.site.Origin, "[") { // a source cannot be an IPv6 address
		own += " " + p.site.Origin
	}
	policy := "default-src 'none'; script-src 'self'; connect-src 'self'; style-src " + own + "; img-src " + own +
		" data:; base-uri 'none'; frame-ancestors 'none'"
	if !leavesSite {
		policy += "; form-action " + own
	}
	return policy
}
