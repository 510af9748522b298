"""The operator allows an aggregator's OpenADR callbacks. Nothing is sent to the address."""

import pytest
from playwright.sync_api import expect

from tests.shared.service.hosting import OPERATOR_KEY


@pytest.mark.long
def test_the_operator_allows_callbacks_and_then_none(dso, new_tab):
    dso.operator.register_aggregator("acme")
    tab = new_tab().sign_in(dso.url, OPERATOR_KEY)
    tab.go("Resources")
    tab.send("Allow callbacks", {"Under": "https://ven.example.com/openadr/"})
    expect(tab.card("Aggregators")).to_contain_text("https://ven.example.com/openadr/")
    tab.send("Allow callbacks", {})
    expect(tab.card("Aggregators")).to_contain_text("none allowed")
