// Reads the `.hex` vectors. The tests that use them include this file.

/// The bytes of a file in this folder.
fn vector(name: &str) -> Vec<u8> {
    let bytes = std::fs::read(format!("{}/../../testvectors/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    if !name.ends_with(".hex") {
        return bytes;
    }
    let text = String::from_utf8(bytes).unwrap();
    let words = text.lines().flat_map(|line| line.split('#').next().unwrap().split_whitespace());
    let decode = |word: &str| match word.strip_prefix('"') {
        Some(quoted) => quoted.trim_end_matches('"').into(),
        None => vec![u8::from_str_radix(word, 16).unwrap()],
    };
    words.flat_map(decode).collect()
}
