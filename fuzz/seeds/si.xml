<si><indication href="https://www.example.org/a" si-id="b" created="2027-01-01T00:00:00Z" action="signal-high">c</indication><info><item class="d">e</item></info></si>
