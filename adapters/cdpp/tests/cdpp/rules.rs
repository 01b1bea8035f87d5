//! What expressions are worth, and how rules are read.

use crate::fixture::{Case, assert_starts};

/// `(0,0)` is 0 and `(0,1)` undefined. Sending the value shows it even where it is no change.
fn value(expression: &str) -> String {
    let rule = format!("rule : {{ send(x, {expression}) }} 1 {{ t }}");
    Case::cell("link : x@s(0,0) out", &rule).emitted("s(0,0)", "x").replace("@0", "")
}

#[track_caller]
fn assert_values(cases: &[(&str, &str)]) {
    for (expression, expected) in cases {
        assert_eq!(value(expression), *expected, "{expression}");
    }
}

/// `T`, `F` or `U` for each condition.
fn truths(conditions: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let digit = |condition: &str| value(&format!("ifu({condition}, 1, 2, 3)"));
    let digits: String = conditions.into_iter().map(|condition| digit(condition.as_ref())).collect();
    digits.replace('1', "T").replace('2', "F").replace('3', "U")
}

#[test]
fn literals_have_32_bits_and_arithmetic_64() {
    assert_values(&[("0.1", "0.10000000149011612"), ("16777217", "16777216"), ("16777216 + 1", "16777217")]);
    assert_values(&[("pi", "3.141592653589793"), (".5 + 5.", "5.5"), ("1 / 3", "0.3333333333333333")]);
}

#[test]
fn arithmetic_is_left_associative_with_the_usual_precedence() {
    assert_values(&[("8 - 2 - 1", "5"), ("8/2/2", "2"), ("1+2*3", "7"), ("3-1", "2"), ("-(1 + (0,0)) * -2", "2")]);
}

#[test]
fn undefined_spreads_and_infinity_is_the_largest_number() {
    assert_values(&[("? + 1", "?"), ("(0,1) * 0", "?"), ("min((0,1), 1)", "?"), ("1 / 0.000000001", "?")]);
    assert_eq!(
        truths(["-inf * 2 = inf", "exp(1000) = inf", "tan(pi / 2) = inf", "cosec(0) = inf", "-inf < 0"]),
        "TTTTT"
    );
}

#[test]
fn comparisons_follow_the_table_for_undefined() {
    for (operator, expected) in
        [("=", "TFFT"), ("!=", "FTTF"), ("<", "FUUF"), (">", "FUUF"), ("<=", "TUUT"), (">=", "TUUT")]
    {
        let pairs = [("(0,0)", "0"), ("(0,1)", "0"), ("0", "(0,1)"), ("(0,1)", "?")];
        assert_eq!(truths(pairs.map(|(a, b)| format!("{a} {operator} {b}"))), expected, "{operator}");
    }
}

#[test]
fn equality_has_a_tolerance_and_order_has_none() {
    let operators = ["=", "!=", "<", ">", "<=", ">="];
    assert_eq!(truths(operators.map(|operator| format!("(0,0) {operator} 0.000000001"))), "TFTFTT");
    assert_eq!(truths(operators.map(|operator| format!("0.000000001 {operator} (0,0)"))), "TFFTTT");
    let mut loose = Case::cell("", "rule : 1 5 { (0,0) = 0.2 } rule : {(0,0)} 5 { t }");
    loose.options.tolerance = 0.25;
    assert_eq!(loose.emitted("top", "out"), "0@0 1@5");
}

#[test]
fn logic_has_three_values() {
    let tables =
        [("and", "TFUFFFUFU"), ("or", "TTTTFUTUU"), ("xor", "FTUTFUUUU"), ("imp", "TFUTTTTUU"), ("eqv", "TFFFTFFFT")];
    let operands = ["t", "1 = 0", "? < 1"];
    for (connective, expected) in tables {
        assert_eq!(truths(operands.iter().flat_map(|a| operands.map(|b| format!("{a} {connective} {b}")))), expected);
    }
    assert_eq!(truths(operands.map(|a| format!("not {a}"))), "FTU");
}

#[test]
fn connectives_share_one_level() {
    assert_eq!(truths(["t or t and 1=0", "t or (t and 1=0)", "not t or t", "t and t or t and t or t xor t"]), "FTTF");
}

#[test]
fn functions_keep_their_unusual_definitions() {
    assert_values(&[
        ("trunc(-1.5)", "-2"),
        ("truncupper(1.25)", "2"),
        ("round(2.5) * 10 + round(3.5)", "24"),
        ("fractional(-1.25)", "-0.25"),
        ("remainder(-7, 3)", "-1"),
        ("remainder(1, 0)", "?"),
        ("power(-2, 2)", "?"),
        ("power(4, 0.5)", "?"),
        ("power(2, -1)", "0.5"),
        ("root(0, 3)", "0"),
        ("root(-8, 3)", "?"),
        ("ln(0)", "?"),
        ("sqrt(-1)", "?"),
        ("log(1000)", "3"),
        ("acotan(0)", "1.5707963267948966"),
        ("asec(0.5)", "?"),
        ("fact(5) + comb(5, 2)", "130"),
        ("comb(0, 0)", "?"),
        ("gcd(12, 18) * 100 + lcm(4, 6)", "612"),
        ("gcd(1.5, 3)", "?"),
        ("nextprime(7) * 100 + nth_prime(1)", "1102"),
        ("hip(3, 4)", "5"),
        ("hip(-3, 4)", "?"),
        ("ctok(0)", "273"),
        ("ktof(373)", "212"),
        ("sign(0) + sign(-4)", "-1"),
        ("if(? < 1, 1, 2)", "2"),
        ("truecount * 100 + falsecount * 10 + undefcount", "11"),
        ("statecount((0,1)) + statecount(1 - 1)", "2"),
    ]);
    let predicates =
        ["isprime(1)", "isprime(2)", "isprime(7)", "even(-2)", "odd(-3)", "odd(?)", "isint(1.5)", "isundefined((0,1))"];
    assert_eq!(truths(predicates), "TFTTTFFT");
}

#[test]
fn tuples_are_values() {
    assert_values(&[("[1, 2 + 3]", "[1.0,5.0]"), ("[4,5]!1", "5"), ("[1,2] + 1", "?")]);
    assert_eq!(truths(["[1,?] = [1,?]", "[1,2] != [1,3]", "[1,2] = 1", "[1,2] = ?", "isundefined([1,2])"]), "TTFFF");
    let case = Case::cell("", "rule : { [0, (0,0)!1 + 1] } 5 { truecount = 1 } rule : {(0,0)} 5 { t }");
    assert_eq!(case.edit("Value : 0", "Value : [1, 7]").emitted("top", "out"), "[1.0,7.0]@0 [0.0,8.0]@5");
}

#[test]
fn every_operand_is_evaluated() {
    let rules = "rule : 5 1 { 1 = 0 and send(x, 1) = 0 } rule : { if(t, 0, send(x, 2)) } 1 { t or send(x, 3) = 0 }";
    assert_eq!(Case::cell("link : x@s(0,0) out", rules).emitted("s(0,0)", "x"), "1@0 3@0 2@0");
    let error = Case::cell("", "rule : 0 1 { t or (1,1) = 0 }").error();
    assert_eq!(error, "m.ma:20: s(0,0) at 00:00:00:000: (1,1) is not among the `neighbors`");
}

#[test]
fn a_slip_in_a_rule_that_is_never_reached_only_warns() {
    let case = Case::cell("", "rule : 0 1 { t }\nrule : 0 1 { $x = 0 }");
    assert_eq!(case.warnings(), ["m.ma:21: the run stops if this is evaluated: `x` is not among the `stateVariables`"]);
    assert_eq!(case.emitted("top", "out"), "0@0");
}

#[test]
fn faults_name_their_line() {
    for (rule, expected) in [
        ("rule : 0 1 { t } junk", "`junk` is not a function or a constant"),
        ("rule : 0 1 { truecont = 1 }", "`truecont` is not a function or a constant; did you mean `truecount`?"),
        ("rule : 0 1 { f }", "`f` is the F distribution"),
        ("rule : 0 1 { ? }", "expected a condition"),
        ("rule : 0 1 { 1 < 2 < 3 }", "expected `}`, found `<`"),
        ("rule : 0 1 { t\nrule : 0 1 { t }", "expected `}`, found `0`"),
        ("rule : { min(1) } 1 { t }", "`min` takes 2 arguments, not 1"),
        ("rule : { portValue(in) } 1 { t }", "`portValue` is allowed only"),
        ("rule : 0 ? { t }", "s(0,0) at 00:00:00:000: the delay is undefined"),
        ("rule : 1 -5 { t }", "s(0,0) at 00:00:00:000: the delay is negative"),
        ("rule : { cellpos(2) } 1 { t }", "s(0,0) at 00:00:00:000: `cellpos(2)`"),
        ("rule : { send(x, 1) } 1 { t }", "s(0,0) at 00:00:00:000: `send` needs a `link` from `x@s(0,0)`"),
        ("rule : { send(x, 1); } 1 { t }", "s(0,0) at 00:00:00:000: `send` cannot stand alone"),
    ] {
        assert_starts(&Case::cell("", rule).error(), &format!("m.ma:20: {expected}"));
    }
}

#[test]
fn the_listing_shows_how_rules_were_understood() {
    let rules = "rule : {~a:=1+2*$v;} {$v:=-pi;} {(0,1)~a} {t or not T and odd(statecount(1,~a))}\nrule : ? .10 {t}";
    let listing = Case::cell("neighborPorts : a stateVariables : v", rules).load().unwrap().rules();
    let first = "rule : { ~a := 1 + (2 * $v); } { $v := -pi; } { (0,1)~a } { (t or not t) and odd(statecount(1, ~a)) }";
    assert_eq!(listing, format!("[r]\n{first}\nrule : ? 0.1 {{ t }}\n"));
}
