//! The default policy masks every span, so each false alarm damages someone's text.

use crate::assert_untouched;

#[test]
fn source_code_is_left_alone() {
    assert_untouched(&[
        "std::fs::read(a[1::2]); Face::add(); dead::beef; x[::-1]; A::B::C::D",
        "npm i lodash@4.17.21 @types/node@latest react@next; uses: actions/checkout@v4.1.0",
        "git clone git@github.com:team/repo.git; scp a deploy@build.example.org:/srv",
        "postgres://app@db.example.org/main",
        r#"<img src="logo@2x.png"> @media screen; y = x@self.weight; z = a@b.t()"#,
        "+@pytest.fixture and _@app.route",
        "listen on 127.0.0.1:8080, 0.0.0.0 and [::1], mask 255.255.255.0",
        "const MAX: u64 = 18446744073709551615; let p = 4294967296 + 2147483647; 1e+10000000",
        "color: #123456; margin: 100 200 1000; d=\"M 100 200 3000 400 500 6000\"",
        "call(1234567890); cell[1234567890]; text = 1234567890",
        "@@ -120,7 +120,9 @@",
    ]);
}

#[test]
fn logs_times_and_ids_are_left_alone() {
    assert_untouched(&[
        "2024-03-15T10:30:00.123456+01:00 2024-03-15 10:30:00 +0100 15/03/2024 01.02.2024 10:30",
        "03-15-2024 1030, 20240315-103000, 01 02 2024 10 30, 0900-1700, 09.00-17.00",
        "ts=1718000000 1718000000123 1718000000123456 1718000000123456789",
        "550e8400-e29b-41d4-a716-446655440000 and 12345678-1234-1234-1234-123456789012",
        "commit 4111111111111111abcdef0123456789abcdef01",
        "00:1A:2B:3C:4D:5E and 20:01:0d:b8:85:a3:00:00 and 43:51:43:a1:b5:fc:8b:b7:0a:3a:a9:b1:0f:66:73:a8",
        "Order 112-1234567-1234567, order number 415-555-0123, invoice #4111111111111111",
        "ISBN 978-0-306-40615-7, ISBN 0-306-40615-2, doi:10.1000/182, CVE-2021-44228, arXiv:2106.09685",
        "tracking 9400 1000 0000 0000 0000 00, IMEI 352099001761481, ZIP 02134-1234",
        "https://example.org/status/4111111111111111",
        "contact 12 345 678 users; phone sales were 123456789; 100-200-3000",
        "Phone model 12345678 costs 1 299 000",
        "INV-415-555-0123 and build_4111111111111111",
    ]);
}

#[test]
fn versions_are_left_alone() {
    assert_untouched(&[
        "v1.2.3.4, version 10.0.19041.1, Version=4.0.0.0, firmware 2.14.7.1, section 3.2.1.4",
        "Chrome/120.0.0.0 Safari/537.36, opencv-python==4.8.1.78, lib-1.2.3.4.jar, 5.15.0.1-generic",
        "OID 1.3.6.1.4.1.311 and 2.5.4.3.1",
        "upgrade to version 2.7.1.3 or 2.7.1.4",
    ]);
}

#[test]
fn mathematics_and_money_are_left_alone() {
    assert_untouched(&[
        "pi is 3.141592653589793 and 0.4111111111111111; 4111111111111111.5",
        "12345678+14155550123=14167895801 and 1000-250-1500 and 500-200-100=200",
        "x = 900-300-1200 = -600",
        "100 200 3000, 1 000 000 000, 1.234.567.890, 4,111,111,111,111,111, $4111111111111111",
        "at +40.7127753, -74.0059728, up +12 345 678",
        "01 02 03 04 05 and 03 17 22 35 41 48 and 1990 1991 1992 1993 1994",
        "Smith (2020) 123-145, pp. 1234-1256, the 1914-1918 war",
        "They called 1500000 people and reached 2 500 000 000.",
        "sin(0.78539816) and 1523400 phones were sold; call volume is 1200-1500 a day",
    ]);
}
