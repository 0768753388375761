# Write the data sets that real_scales.py uses, and their published scoring keys, as CSV files in the folder given.
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressMessages({
  library(psych)
  library(psychTools)
  library(lavaan)
})

tables <- list(
  bfi = psychTools::bfi, spi = spi, epi = epi, blot = blot, lsat6 = lsat6, geras = GERAS.items, roles = Athenstaedt,
  # People answered these on several occasions, of which the first is kept.
  msq = msqR[msqR$time == 1, ], sai = sai[sai$time == 1, ],
  holzinger9 = HolzingerSwineford1939,
  thurstone = Thurstone, holzinger14 = Holzinger, chen = Chen, bechtoldt = Bechtoldt.1
)
for (name in names(tables)) {
  write.csv(tables[[name]], file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}

keys <- list(bfi = psychTools::bfi.keys, spi = spi.keys, epi = epi.keys, geras = GERAS.keys,
             roles = Athenstaedt.keys, msq = msq.keys)
rows <- lapply(names(keys), function(name) cbind(table = name, setNames(stack(keys[[name]]), c("item", "scale"))))
write.csv(do.call(rbind, rows), file.path(folder, "keys.csv"), row.names = FALSE)
