<DomainSessions><Session Type="Master"><Number>1</Number><URI>http://a.example</URI></Session></DomainSessions>
