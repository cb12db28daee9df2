//go:build realkafka

package viewer_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/security"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// signInSuite is a real provider, and the viewer under a path of a proxy that ends TLS.
type signInSuite struct {
	*tab
	d        *rig.Deployment
	provider *devstack.Provider
	// viewer is the address that the browser uses. The proxy passes it on to server.
	viewer string
	server atomic.Pointer[rig.Process]
	flags  []string
}

const (
	providerSecret = "s3cret &+%"
	providerAPI    = "https://audit.example.com/api"
	keptSearch     = "?period=all&sourceId=cust-1&tz=UTC"
)

func TestSignInAtAProvider(t *testing.T) {
	s := &signInSuite{d: rig.New(t, rig.Config{Partitions: 1})}
	var backend atomic.Value
	proxy := httptest.NewUnstartedServer(http.StripPrefix("/audit", &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: backend.Load().(string)}) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}))
	proxy.Config.ErrorLog = log.New(io.Discard, "", 0) // the browser hangs up on the certificate before it accepts it
	proxy.StartTLS()
	t.Cleanup(proxy.Close)
	s.viewer = proxy.URL + "/audit/"

	var err error
	s.provider, err = devstack.StartProvider(t.Context(),
		[]devstack.ProviderClient{{ID: "public", RedirectURI: s.viewer}, {ID: "confidential", RedirectURI: s.viewer, Secret: providerSecret, API: providerAPI}},
		map[string]devstack.ProviderUser{
			"lena": {Groups: []string{"staff", "Loans Audit"}}, "sam": {Groups: []string{"staff"}},
			"nobody": {Groups: []string{"admin"}}, "brief": {Groups: []string{"staff"}, Seconds: 8},
		})
	s.d.Must(err)
	t.Cleanup(func() { s.d.Must(s.provider.Close()) })
	s.flags = []string{"--oidc-issuer", s.provider.URL(), "--oidc-name-claim", "email", "--oidc-groups", "staff=viewer", "--oidc-groups", "Loans Audit=auditor:service:loans"}
	use := func(p *rig.Process) {
		s.server.Store(p)
		backend.Store(p.Addr())
	}
	use(s.d.Start(slices.Concat(s.flags, []string{"--oidc-client-id", "public"})...))
	for _, service := range []string{"loans", "cards", "cards"} {
		c := rig.Viewed("acc-1")
		c.Service = service
		s.d.Send(s.d.Command(c))
	}
	s.d.Drain()

	s.tab = newTab(t, proxy.URL)
	// For the whole browser, since a new tab loads before a test can reach it.
	_, err = chromedp.CallBrowser(s.ctx, security.SetIgnoreCertificateErrors, security.SetIgnoreCertificateErrorsParams{Ignore: true})
	s.must(err)
	step := func(name string, test func()) {
		t.Run(name, func(t *testing.T) {
			s.T = t
			s.window(1280, 860, "light")
			test()
			s.wantOnlyTheProviderCalled()
		})
	}
	step("a search outlasts the redirect, and a sign-out is not undone by a click", s.thereAndBack)
	step("failures are shown as text", s.failures)
	step("expiry takes the events away", s.expiry)
	step("a new tab is signed in, and all are signed out together", s.tabs)
	step("check tries the client", s.check)

	serve := s.d.Spawn(slices.Concat([]string{"serve"}, s.flags, []string{"--oidc-client-id", "confidential", "--oidc-client-secret", providerSecret, "--oidc-audience", providerAPI})...)
	serve.AwaitReady()
	use(serve)
	step("a confidential client uses its access token", func() {
		s.signInAs("lena")
		s.see(".reader", "lena@example.com", "auditor")
		s.found(1)
	})
}

// wantOnlyTheProviderCalled is wantQuiet for a tab that visits the provider, and is refused on purpose.
func (s *signInSuite) wantOnlyTheProviderCalled() {
	s.mu.Lock()
	s.complaints = slices.DeleteFunc(s.complaints, func(complaint string) bool {
		return strings.Contains(complaint, `"`+s.provider.URL()+"/") || strings.Contains(complaint, "Failed to load resource")
	})
	s.requests++
	s.mu.Unlock()
	s.wantQuiet()
}

func (s *signInSuite) found(events int) {
	s.Helper()
	s.await(`parseInt($('#total')?.textContent) === %s`, events)
}

// visitProvider starts a sign-in in a browser that nobody has used.
func (s *signInSuite) visitProvider() {
	s.Helper()
	run(s.tab, chromedp.Navigate(s.viewer+"icon.svg"))
	s.do(`sessionStorage.clear(); localStorage.clear()`)
	_, err := chromedp.Call(s.ctx, network.ClearBrowserCookies, cdp.Empty{})
	s.must(err)
	run(s.tab, chromedp.Navigate(s.viewer+keptSearch))
	s.focusOn("#provider")
	s.screenshot("sign-in-provider")
	s.click("#provider")
	s.awaitBusy(`$('[name=login]')`)
}

func (s *signInSuite) answerProvider(user string) {
	s.Helper()
	s.enter("[name=login]", user)
	s.enter("[name=password]", "any")
	s.click("[type=submit]")
	s.click("[value=consent] ~ [type=submit]")
}

func (s *signInSuite) signInAs(user string) {
	s.Helper()
	s.visitProvider()
	s.answerProvider(user)
}

func (s *signInSuite) thereAndBack() {
	s.signInAs("lena")
	// Her other group may view everything, and that must not widen what she may audit.
	s.see(".reader", "lena@example.com", "auditor")
	s.found(1)
	s.await(`location.href === %s`, s.viewer+keptSearch)
	jwt := eval[string](s.tab, `sessionStorage.getItem('auditsink.token')`)
	for _, entry := range run(s.tab, chromedp.NavigationEntries()).Entries {
		if strings.Contains(entry.URL, "code=") || strings.Contains(entry.URL, jwt) {
			s.Errorf("the tab's history has %s", entry.URL)
		}
	}
	s.await(`!JSON.stringify(localStorage).includes(%s) && !sessionStorage.getItem('auditsink.signIn')`, jwt)
	s.d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_EVENTS_SEARCHED' AND source_type = 'OIDC_USER' AND source_id = 'lena@example.com')`)

	s.click("#sign-out")
	s.see("#provider-sign-out")
	s.window(360, 700, "dark")
	s.screenshot("signed-out")
	s.await(`document.documentElement.scrollWidth <= innerWidth`)
	s.click("#provider")
	s.answerProvider("sam")
	s.see(".reader", "sam@example.com", "viewer")
	s.found(3)

	s.click("#sign-out")
	s.click("#provider-sign-out")
	s.click("[name=logout][value=yes]")
	s.see("body", "Sign-out Success")
	if strings.Contains(s.server.Load().Log(), jwt) {
		s.Error("the token is in the server's log")
	}
}

func (s *signInSuite) failures() {
	s.visitProvider()
	s.click("a[href$=abort]")
	s.see("[role=alert]", "access_denied", "End-User aborted")
	s.await(`location.href === %s`, s.viewer+keptSearch)

	// Each answer below arrives in a tab that has a sign-in under way.
	answer := func(query string, want ...string) {
		s.Helper()
		s.click("#provider")
		s.awaitBusy(`$('[name=login]')`)
		run(s.tab, chromedp.Navigate(s.viewer+"icon.svg"))
		state := eval[string](s.tab, `JSON.parse(sessionStorage.getItem('auditsink.signIn')).state`)
		run(s.tab, chromedp.Navigate(s.viewer+"?"+strings.ReplaceAll(query, "STATE", state)))
		s.see("[role=alert]", want...)
		s.await(`location.href === %s && sessionStorage.length === 0 && !window.ran && !$('[role=alert] img')`, s.viewer+keptSearch)
	}
	issuer := "&iss=" + url.QueryEscape(s.provider.URL())
	answer("state=STATE&error=denied&error_description="+url.QueryEscape(markup), markup)
	answer("state=other&code=x"+issuer, "did not ask for that answer")
	answer("error=Call+this+number", "did not ask for that answer")
	answer("state=STATE&code=x&iss=https://other.invalid", "from another issuer")
	answer("state=STATE&code=x"+issuer, "invalid_grant")
	s.server.Load().AwaitLog("the issuer refused the code")

	// A group that is named like a role is not that role.
	s.signInAs("nobody")
	s.see("[role=alert]", "You have no access")
	s.server.Load().AwaitLog("it gives no role")
}

func (s *signInSuite) expiry() {
	s.signInAs("brief")
	s.found(3)
	s.see("[role=alert]", "Your sign-in has expired")
	s.await(`!$('.events') && sessionStorage.length === 0`)
	s.click("#provider") // the provider still knows the user
	s.found(3)
}

func inFront(b *tab) *tab {
	_, err := chromedp.Call(b.ctx, page.BringToFront, cdp.Empty{})
	b.must(err)
	return b
}

// ctrlClick opens the ingestion page in a new tab.
func (s *signInSuite) ctrlClick(from *tab) *tab {
	s.Helper()
	pages := func() (ids []target.ID) {
		targets, err := chromedp.Targets(s.ctx)
		s.must(err)
		for _, t := range targets {
			if t.Type == "page" {
				ids = append(ids, t.TargetID)
			}
		}
		return ids
	}
	before := pages()
	inFront(from).see("#to-ingestion")
	at := eval[[2]float64](from, `const r = $('#to-ingestion').getBoundingClientRect(); [r.x + r.width / 2, r.y + r.height / 2]`)
	run(from, chromedp.MouseClickXY(at[0], at[1], chromedp.ButtonModifiers(chromedp.ModifierCtrl)))
	var opened []target.ID
	s.until("a new tab", func() bool {
		opened = slices.DeleteFunc(pages(), func(id target.ID) bool { return slices.Contains(before, id) })
		return len(opened) == 1
	})
	ctx, closeTab := chromedp.NewContext(s.ctx, chromedp.WithTargetID(opened[0]))
	s.Cleanup(closeTab)
	return inFront(&tab{T: s.T, ctx: ctx})
}

func (s *signInSuite) tabs() {
	s.signInAs("sam")
	s.found(3)
	second := s.ctrlClick(s.tab)
	second.see(".reader", "sam@example.com")

	// With two tokens about, a new tab gets that of the tab that opened it.
	pasted := strings.TrimSpace(s.d.Run("token", "create", "--name", "pasted", "--role", "viewer"))
	second.do(`location.hash = 'token=' + %s`, pasted)
	second.see(".reader", "pasted")
	third := s.ctrlClick(second)
	third.see(".reader", "pasted")
	third.await(`!JSON.stringify(localStorage).includes(%s) && !location.href.includes(%s)`, pasted, pasted)
	away := s.ctrlClick(s.tab)
	away.see(".reader", "sam@example.com")
	run(away, chromedp.Navigate(s.provider.URL()+"/jwks"))

	inFront(third).click("#sign-out")
	for _, b := range []*tab{second, s.tab} {
		inFront(b).see("[role=status]", "You signed out in another tab")
		b.await(`sessionStorage.length === 0 && !$('.events')`)
	}
	// This tab was on another site, and heard nothing.
	run(inFront(away), chromedp.Navigate(s.viewer))
	away.see("#provider")
	away.await(`sessionStorage.length === 0`)

	// The next reader's sign-in does not run the searches that the last one left open.
	away.enter("#token", pasted)
	away.press(kb.Enter)
	away.see(".reader", "pasted")
	inFront(s.tab).see("#provider")
}

func (s *signInSuite) check() {
	for _, c := range []struct {
		want  string
		flags []string
	}{
		{"ok       oidc sign-in", []string{"--oidc-client-id", "public"}},
		{"ok       oidc sign-in", []string{"--oidc-client-id", "confidential", "--oidc-client-secret", providerSecret}},
		{"failed   oidc sign-in", []string{"--oidc-client-id", "confidential", "--oidc-client-secret", "wrong"}},
		{"failed   oidc sign-in", []string{"--oidc-client-id", "unknown"}},
	} {
		rig.Contains(s.T, s.d.Try("", slices.Concat([]string{"check"}, s.flags, c.flags)...).Stdout, c.want, "ok       oidc issuer", `ok       oidc group "Loans Audit": auditor of service:loans`)
	}
}
