//go:build realkafka

package viewer_test

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

var screenshots = flag.String("screenshots", "", "a folder to save screenshots in")

const patience = 30 * time.Second

// tab is the suite's one browser tab. Its methods fail the case that is running.
type tab struct {
	*testing.T
	ctx       context.Context
	origin    string
	downloads string

	mu         sync.Mutex
	requests   int
	complaints []string
}

func newTab(t *testing.T, origin string) *tab {
	t.Helper()
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatalf("the viewer's tests need chromium on PATH: %v", err)
	}
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})
	b := &tab{T: t, origin: origin, downloads: t.TempDir()}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(b.observe))
	t.Cleanup(closeTab)
	b.ctx = ctx

	// Not UTC, so that a time shown or read in the wrong zone is noticed.
	_, err = chromedp.Call(ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Tokyo"})
	b.must(err)
	_, err = chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: b.downloads})
	b.must(err)
	return b
}

func (b *tab) observe(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	complain := func(what string, about any) {
		text, _ := json.Marshal(about)
		b.complaints = append(b.complaints, fmt.Sprintf("%s: %s", what, text))
	}
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		b.requests++
		// The data: addresses are the browser's own icons for form controls.
		if url := strings.TrimPrefix(e.Request.URL, "blob:"); !strings.HasPrefix(url, b.origin+"/") && !strings.HasPrefix(url, "data:") {
			complain("a request elsewhere", url)
		}
	case *runtime.EventExceptionThrown:
		complain("an exception", e.ExceptionDetails)
	case *runtime.EventConsoleAPICalled:
		complain("console output", e.Args)
	case *log.EventEntryAdded:
		// The browser logs each refusal by the API, and the cases check those on the page.
		refusal := e.Entry.Source == "network" && strings.HasPrefix(e.Entry.URL, b.origin+"/api/")
		if !refusal && (e.Entry.Level == "error" || e.Entry.Level == "warning") {
			complain("the browser's log", e.Entry)
		}
	}
}

// wantQuiet fails the case if the page complained, or called anywhere else.
func (b *tab) wantQuiet() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.requests == 0 || len(b.complaints) > 0 {
		b.Errorf("in %d requests:\n%s", b.requests, strings.Join(b.complaints, "\n"))
	}
	b.requests, b.complaints = 0, nil
}

func (b *tab) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	b.must(err)
	return result
}

// script fills each %s with a JavaScript literal, and provides $ and $$.
func script(format string, args ...any) string {
	literals := make([]any, len(args))
	for i, arg := range args {
		literals[i], _ = json.Marshal(arg)
	}
	return `{ const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)]; ` + fmt.Sprintf(format, literals...) + `}`
}

func eval[T any](b *tab, code string, args ...any) T {
	b.Helper()
	return run(b, chromedp.Evaluate[T](script(code, args...)))
}

func (b *tab) do(code string, args ...any) {
	b.Helper()
	eval[chromedp.Void](b, code, args...)
}

func (b *tab) until(what string, done func() bool) {
	b.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(15 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("waited in vain for %s\n%s", what,
				eval[string](b, `[location, 'focus: ' + document.activeElement.cloneNode().outerHTML, document.body.innerText.slice(0, 1200)].join('\n')`))
		}
	}
}

// await waits until the page is at rest and a condition holds.
func (b *tab) await(condition string, args ...any) {
	b.Helper()
	b.awaitBusy(`!$('[aria-busy]') && (`+condition+`)`, args...)
}

func (b *tab) awaitBusy(condition string, args ...any) {
	b.Helper()
	code := script(`Boolean(`+condition+`)`, args...)
	b.until(fmt.Sprint(condition, args), func() bool {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](code))
		return err == nil && holds // a page that is loading gives errors
	})
}

// see waits until an element that is on show has all of the texts.
func (b *tab) see(selector string, texts ...string) {
	b.Helper()
	b.await(`$$(%s).some((e) => e.checkVisibility() && (%s ?? []).every((t) => e.textContent.includes(t)))`, selector, texts)
}

func (b *tab) focusOn(selector string) {
	b.Helper()
	b.await(`document.activeElement.matches(%s)`, selector)
}

func (b *tab) click(selector string) {
	b.Helper()
	b.awaitBusy(`$(%s)?.checkVisibility()`, selector)
	at := eval[[2]float64](b, `const e = $(%s); e.scrollIntoView({block: 'center'}); const r = e.getClientRects()[0]; [r.x + r.width / 2, r.y + r.height / 2]`, selector)
	run(b, chromedp.MouseClickXY(at[0], at[1]))
}

func (b *tab) press(keys string, modifiers ...chromedp.Modifier) {
	b.Helper()
	keys, enter := strings.CutSuffix(keys, kb.Enter)
	run(b, chromedp.KeyEvent(keys, chromedp.KeyModifiers(modifiers...)))
	if !enter {
		return
	}
	// KeyEvent sends Enter's character apart from its key, so it would also press what gets the focus next.
	for _, kind := range []input.DispatchKeyEventType{"keyDown", "keyUp"} {
		_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{
			Type: kind, Key: "Enter", Code: "Enter", Text: kb.Enter, WindowsVirtualKeyCode: 13,
		})
		b.must(err)
	}
}

// enter replaces the text of an input, and leaves the focus there.
func (b *tab) enter(selector, value string) {
	b.Helper()
	b.awaitBusy(`$(%s)`, selector)
	b.do(`const e = $(%s); e.focus(); e.select(); document.execCommand('insertText', false, %s)`, selector, value)
}

func (b *tab) choose(selector, value string) {
	b.Helper()
	b.awaitBusy(`$(%s)`, selector)
	b.do(`const e = $(%s); e.value = %s; e.dispatchEvent(new Event('change'))`, selector, value)
}

// open loads the viewer anew, by a link with a token.
func (b *tab) open(query, token string) {
	b.Helper()
	// From the same address, a fragment alone would load nothing.
	run(b, chromedp.Navigate("about:blank"))
	run(b, chromedp.Navigate(b.origin+"/"+query+"#token="+token))
}

func (b *tab) window(width, height int64, scheme string) {
	b.Helper()
	run(b, chromedp.EmulateViewport(width, height))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	b.must(err)
}

func (b *tab) screenshot(name string) {
	b.Helper()
	if *screenshots != "" {
		b.must(os.WriteFile(filepath.Join(*screenshots, name+".png"), run(b, chromedp.CaptureScreenshot()), 0o600))
	}
}

// downloaded waits for the one file that matches, and returns its path.
func (b *tab) downloaded(pattern string) string {
	b.Helper()
	var paths []string
	b.until("one download like "+pattern, func() bool {
		paths, _ = filepath.Glob(filepath.Join(b.downloads, pattern))
		unfinished, _ := filepath.Glob(filepath.Join(b.downloads, "*.crdownload"))
		return len(paths) == 1 && len(unfinished) == 0
	})
	return paths[0]
}
