package notify

import (
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// slackMessage has only what every server that takes Slack's incoming webhooks reads or ignores.
type slackMessage struct {
	Text        string `json:"text"`
	Markup      bool   `json:"mrkdwn"`
	UnfurlLinks bool   `json:"unfurl_links"`
	UnfurlMedia bool   `json:"unfurl_media"`
}

func toSlack(a *alert.Alert) slackMessage {
	heading := plain(a.Rule)
	if a.Title != "" {
		heading += ": " + plain(a.Title)
	}
	return slackMessage{Text: fmt.Sprintf("Audit alert (%s) %s\nCount %d, from %s to %s\nAlert %s", plain(a.Severity), heading,
		a.Count, a.First.UTC().Format(time.RFC3339), a.Last.UTC().Format(time.RFC3339), a.ID)}
}

var slackEntities = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// plain makes one line of text that neither mentions nor links. Slack's own syntax for those needs the
// characters that it has entities for. But it also links what looks like an address, and servers that
// copy its webhooks read @all and Markdown, so a zero-width space breaks those up.
func plain(text string) string {
	const maxRunes, zeroWidthSpace = 500, '\u200b'
	runes := []rune(terminal.Printable(text))
	if len(runes) > maxRunes {
		runes = append(runes[:maxRunes], '…')
	}
	var out strings.Builder
	for i, r := range runes {
		if i > 0 && strings.ContainsRune("@#~:.]", runes[i-1]) && !unicode.IsSpace(r) {
			out.WriteRune(zeroWidthSpace)
		}
		out.WriteRune(r)
	}
	return slackEntities.Replace(out.String())
}
