package traffic

import (
	"strconv"

	"github.com/auditsink/auditsink/schemas"
)

// holdings are the targets of one customer, who comes first.
var holdings = []struct{ kind, prefix, service string }{
	{"CUSTOMER", "cus-", "customer-profile"},
	{"ACCOUNT", "acc-", "core-banking"},
	{"CARD", "crd-", "card-management"},
	{"LOAN", "lon-", "lending"},
	{"TRANSACTION", "txn-", "payments-gateway"},
}

func id(prefix string, n int) string { return prefix + strconv.Itoa(10_000_000+n) }

// command makes up something that happens to the target with that number.
func (g generator) command(target int) *command {
	holding, customer := holdings[target%len(holdings)], target/len(holdings)
	cmd := &command{
		Target:  schemas.Target{Type: holding.kind, ID: new(id(holding.prefix, customer))},
		Service: new(holding.service),
		Outcome: new(schemas.OutcomeSuccess),
		Detail:  map[string]string{"request.id": "req-" + g.hex(10)},
	}
	if holding.kind != "CUSTOMER" {
		cmd.Target.Meta = map[string]string{"CUSTOMER_ID": id("cus-", customer)}
	}
	if holding.kind == "CARD" || holding.kind == "TRANSACTION" {
		cmd.Target.Meta["ACCOUNT_ID"] = id("acc-", customer)
	}
	switch roll := g.IntN(100); {
	case roll < 55:
		g.byCustomer(cmd, customer)
	case roll < 85:
		g.byStaff(cmd)
	default:
		g.bySystem(cmd)
	}
	return cmd
}

func (g generator) byCustomer(cmd *command, customer int) {
	cmd.Source = schemas.Source{Type: "CUSTOMER", ID: new(id("cus-", customer)), Meta: map[string]string{
		"IP_ADDRESS": "203.0.113." + strconv.Itoa(1+customer%254),
		"DEVICE_ID":  id("dev-", customer),
		"USER_AGENT": g.pick("BankApp/7.4 (iOS 18.2)", "BankApp/7.3 (Android 15)", "Mozilla/5.0 (Windows NT 10.0) Firefox/140.0"),
	}}
	switch roll := g.IntN(100); {
	case roll < 60 && cmd.Target.Type == "CUSTOMER":
		cmd.Action, cmd.Service = g.pick("LOGGED_IN", "LOGGED_IN", "LOGGED_OUT"), new("identity")
		cmd.Detail["session.method"] = g.pick("passkey", "password+otp", "biometric")
		if cmd.Action == "LOGGED_IN" && roll < 5 {
			cmd.Outcome, cmd.ResultCode = new(schemas.OutcomeFailure), new("BAD_CREDENTIALS")
		}
	case cmd.Target.Type == "TRANSACTION" && roll < 70:
		cmd.Action = "CREATED"
		cmd.Detail["amount.value"] = strconv.Itoa(1+g.IntN(2500)) + g.pick(".00", ".50", ".99")
		cmd.Detail["amount.currency"] = g.pick("EUR", "EUR", "GBP", "USD")
	case roll < 85:
		cmd.Action, cmd.Detail["view.screen"] = "VIEWED", g.pick("overview", "details", "documents")
	default:
		g.change(cmd, "ATTRIBUTE_CHANGED")
	}
}

func (g generator) byStaff(cmd *command) {
	user := g.IntN(200)
	cmd.Source = schemas.Source{Type: "BANK_USER", ID: new(id("usr-", user)), Meta: map[string]string{
		"IP_ADDRESS": "198.51.100." + strconv.Itoa(1+user),
		"ROLE":       []string{"teller", "support-agent", "compliance-officer", "branch-manager"}[user%4],
	}}
	switch roll := g.IntN(100); {
	case roll < 50:
		cmd.Action = g.pick("VIEWED", "VIEWED", "SEARCHED")
		cmd.Detail["access.reason"] = g.pick("customer called the service desk", "periodic review of the file", "fraud alert follow-up")
	case roll < 75:
		g.change(cmd, "ATTRIBUTE_CHANGED")
	case roll < 87:
		g.change(cmd, "CHANGE_REQUESTED")
		cmd.Outcome = new(schemas.OutcomePending)
	case roll < 99:
		g.change(cmd, g.pick("CHANGE_APPROVED", "CHANGE_APPROVED", "CHANGE_APPROVED", "CHANGE_REJECTED"))
	default:
		cmd.Action, cmd.Detail["deletion.reason"] = "DELETED", "entered twice by mistake"
	}
}

func (g generator) bySystem(cmd *command) {
	cmd.Source = schemas.Source{Type: "SYSTEM"}
	if g.IntN(2) == 0 {
		cmd.Action, cmd.Message = "STATUS_CHANGED", new("Status set by the nightly risk review")
		cmd.Detail["status.new"] = g.pick("ACTIVE", "ACTIVE", "UNDER_REVIEW", "BLOCKED")
		return
	}
	cmd.Action = "COMMUNICATED"
	cmd.Detail["communication.channel"] = g.pick("email", "sms", "push", "letter")
	cmd.Detail["communication.template"] = g.pick("monthly-statement", "terms-update", "unusual-activity")
}

func (g generator) change(cmd *command, action string) {
	var attribute, value string
	switch cmd.Target.Type {
	case "CUSTOMER":
		attribute, value = "email", g.hex(4)+"@example.com"
	case "ACCOUNT", "CARD":
		attribute, value = "dailyLimit", strconv.Itoa(100*(1+g.IntN(50)))
	case "LOAN":
		attribute, value = "repaymentDay", strconv.Itoa(1+g.IntN(28))
	default:
		attribute, value = "label", g.pick("Rent", "Café", "Groceries", "旅行")
	}
	cmd.Action = action
	cmd.Detail["change.attribute"], cmd.Detail["change.newValue"] = attribute, value
	cmd.Detail["change.ticketId"] = id("TCK-", g.IntN(1_000_000))
}
