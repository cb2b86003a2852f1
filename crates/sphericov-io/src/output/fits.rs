//! Results as a HEALPix FITS table, with a column for each result and field.

use std::io::Write;

use super::layout::Results;

const BLOCK: usize = 2880;

enum Card {
    Plain(String),
    Text(String),
}

/// FITS has ASCII alone. A letter that is only dropped could change the units, as from micrograms to grams.
fn ascii(text: &str) -> String {
    let spelled = text.replace('°', "deg");
    let plain = |c: char| match c {
        'µ' | 'μ' => 'u',
        '¹' => '1',
        '²' => '2',
        '³' => '3',
        '⁻' | '−' => '-',
        '·' => ' ',
        ' '..='~' if c != '\'' => c,
        _ => '?',
    };
    spelled.chars().map(plain).take(68).collect()
}

fn header(cards: Vec<(String, Card)>, out: &mut dyn Write) -> std::io::Result<()> {
    let mut text = String::new();
    for (key, card) in cards {
        let value = match card {
            Card::Plain(value) => format!("{value:>20}"),
            Card::Text(value) => format!("'{:<8}'", ascii(&value)),
        };
        text += &format!("{key:<8}= {value:<70}");
    }
    text += "END";
    write!(out, "{text:<width$}", width = text.len().next_multiple_of(BLOCK))
}

pub(super) fn write(output: &Results, nside: usize, out: &mut dyn Write) -> std::io::Result<()> {
    let pixels = 12 * nside * nside;
    let mut maps = Vec::new();
    for column in &output.columns {
        for (index, values) in column.values.chunks(pixels).enumerate() {
            let several = output.fields.as_ref().filter(|fields| fields.1.len() > 1);
            let suffix = several.map_or(String::new(), |(keys, fields)| {
                format!("_{}", keys.label(fields[index]).replace(|c: char| !c.is_ascii_alphanumeric(), "_"))
            });
            maps.push((format!("{}{suffix}", column.name), &column.units, values));
        }
    }
    if maps.len() > 999 {
        return Err(std::io::Error::other(
            "a FITS table holds at most 999 maps; use fewer fields, or NetCDF",
        ));
    }
    let plain = |key: &str, value: &dyn ToString| (key.to_owned(), Card::Plain(value.to_string()));
    let text = |key: &str, value: &str| (key.to_owned(), Card::Text(value.to_owned()));
    header(vec![plain("SIMPLE", &"T"), plain("BITPIX", &8), plain("NAXIS", &0), plain("EXTEND", &"T")], out)?;
    let mut cards = vec![
        text("XTENSION", "BINTABLE"),
        plain("BITPIX", &8),
        plain("NAXIS", &2),
        plain("NAXIS1", &(8 * maps.len())),
    ];
    cards.extend([
        plain("NAXIS2", &pixels),
        plain("PCOUNT", &0),
        plain("GCOUNT", &1),
        plain("TFIELDS", &maps.len()),
    ]);
    for (number, (name, units, _)) in (1..).zip(&maps) {
        cards.extend([text(&format!("TTYPE{number}"), name), text(&format!("TFORM{number}"), "D")]);
        cards.extend((!units.is_empty()).then(|| text(&format!("TUNIT{number}"), units)));
    }
    cards.extend([
        text("PIXTYPE", "HEALPIX"),
        text("ORDERING", "RING"),
        plain("NSIDE", &nside),
        plain("FIRSTPIX", &0),
    ]);
    cards.extend([plain("LASTPIX", &(pixels - 1)), text("INDXSCHM", "IMPLICIT"), text("OBJECT", "FULLSKY")]);
    header(cards, out)?;
    (0..pixels)
        .try_for_each(|pixel| maps.iter().try_for_each(|map| out.write_all(&map.2[pixel].to_be_bytes())))?;
    let size = 8 * pixels * maps.len();
    out.write_all(&vec![0; size.next_multiple_of(BLOCK) - size])
}
