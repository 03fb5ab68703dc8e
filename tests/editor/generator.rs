//! Random scripts with random spacing, for testing the formatter.
//!
//! The space between two tokens is chosen with no regard for the grammar, so it often changes what
//! the script means, as in `f (x)` and `a -1`. Those are the cases that a formatter gets wrong.

const NAMES: &[&str] = &["a", "b", "list", "row", "a-b", "type"];
const LITERALS: &[&str] = &[
    "0",
    "1",
    "7",
    "2.5",
    "0x1f",
    "1e3",
    "true",
    "none",
    "null",
    "'a  ,b'",
    "\"//\"",
    "\"x\n  y \"",
    "`t`",
];
const OPERATORS: &[&str] =
    &["+", "-", "-", "*", "/", "%", "..", "==", "!=", "<", ">=", "&", "|", "^", "and", "or"];
const GAPS: &[&str] = &["", "", "", "", " ", " ", " ", "   ", "\t", "\n", " \n\n\n    "];
const COMMENTS: &[&str] = &[" // a  note\n", "/*x*/", " /* two\n   lines */ ", "\n// own line\n"];

pub(super) fn script(random: &mut fastrand::Rng) -> String {
    let mut generator = Generator { random, text: String::new() };
    generator.tokens("a = 3 ; b = 4 ; list = [ 1 , 2 ] ; row = { a : 5 , n : [ 6 ] } ; result = [");
    for _ in 0..3 {
        generator.expression(3);
    }
    generator.tokens("] ;");
    generator.statements(2);
    generator.tokens("; [ result , a , b , list , row ]");
    generator.text
}

struct Generator<'a> {
    random: &'a mut fastrand::Rng,
    text: String,
}

impl Generator<'_> {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.random.usize(..choices.len())]
    }

    fn token(&mut self, token: &str) {
        let choices = if self.random.u8(..30) == 0 { COMMENTS } else { GAPS };
        let mut gap = self.pick(choices);
        let is_word = |character: char| character.is_alphanumeric();
        if gap.is_empty() && self.text.ends_with(is_word) && token.starts_with(is_word) {
            gap = " ";
        }
        self.text += gap;
        self.text += token;
    }

    fn tokens(&mut self, tokens: &str) {
        for token in tokens.split(' ') {
            self.token(token);
        }
    }

    /// Writes a form, in which `E` is an expression, `S` statements, `N` a name, `L` a literal and
    /// `O` an operator. A token that ends in `?` may be left out.
    fn form(&mut self, forms: &[&'static str], depth: usize) {
        for part in self.pick(forms).split(' ') {
            let choices = match part {
                "E" => {
                    self.expression(depth);
                    continue;
                }
                "S" => {
                    self.statements(depth);
                    continue;
                }
                "N" => NAMES,
                "L" => LITERALS,
                "O" => OPERATORS,
                _ if part.ends_with('?') && self.random.bool() => continue,
                _ => &[part.trim_end_matches('?')],
            };
            let token = self.pick(choices);
            self.token(token);
        }
    }

    fn expression(&mut self, depth: usize) {
        if depth == 0 {
            return self.form(&["N", "L", "L", "row . a", "list . 0", "row . n-1", "row . end"], 0);
        }
        let forms = [
            "N",
            "L",
            "E O E",
            "E O E",
            "- E",
            "~ E",
            "( E )",
            "[ #? E ,? E ,? ]",
            "[ ... list ,? E ]",
            "{ a : E , ( 'k' ) : E ,? when : E }",
            "[ E for x in list ]",
            "{ ( k ) : E for k , x in row }",
            "isNumber ( E )",
            "row . ( 'n' ) . 0",
            "list . slice ( 0 ,? 1 )",
            "`<${ E }-${ E }>`",
            "html `<p>${ E }`",
            "when E do S end",
            "unless E do S else when E do S else S end",
        ];
        self.form(&forms, depth - 1);
    }

    fn statements(&mut self, depth: usize) {
        let forms = [
            "E ;?",
            "b = E ;?",
            "a += E ;?",
            "row . n := E ;?",
            "b : number | none = E ;?",
            "delete row . a ;?",
            "for x in 1 .. 2 do E end ;?",
            "type T = { mut k : [ string ] ,? * : unknown } ;?",
            "extern f . g ( x : T , ... y ) -> T ;?",
        ];
        for _ in 0..self.random.usize(1..3) {
            self.form(&forms, depth);
        }
    }
}
